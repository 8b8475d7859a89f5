//! Writes the few macros of man(7) that the pages need.

/// Part or all of a page's source.
#[derive(Default)]
pub struct Roff(String);

impl Roff {
    /// The start of a page in section 1. Hyphenation is off, since it would split flags and paths.
    pub fn titled(name: &str) -> Self {
        let title = escaped(&name.to_uppercase());
        let version = env!("CARGO_PKG_VERSION");
        Self(format!(
            ".TH {title} 1 \"\" \"comms {version}\"\n.nr HY 0\n.nh\n.ad l\n"
        ))
    }

    pub fn section(&mut self, title: &str) {
        self.0 += &format!(".SH {}\n", escaped(&title.to_uppercase()));
    }

    pub fn subsection(&mut self, title: &str) {
        self.0 += &format!(".SS {}\n", escaped(title));
    }

    pub fn paragraph(&mut self) {
        self.0 += ".PP\n";
    }

    /// Starts an entry of a list. The text that follows is indented below `term`.
    pub fn item(&mut self, term: &str) {
        self.0 += ".TP\n";
        self.text(term);
    }

    /// Running text, in which whatever stands between backquotes is bold.
    pub fn text(&mut self, text: &str) {
        for line in text.lines().filter(|line| !line.trim().is_empty()) {
            let mut marked = String::new();
            for (index, part) in line.trim().split('`').enumerate() {
                if index % 2 == 0 {
                    marked += &escaped(part);
                } else {
                    marked += &format!(r"\fB{}\fR", escaped(part));
                }
            }
            self.line(&marked);
        }
    }

    /// Lines that are shown just as they are written.
    pub fn example(&mut self, lines: &[&str]) {
        self.0 += ".EX\n";
        for line in lines {
            self.line(&escaped(line));
        }
        self.0 += ".EE\n";
    }

    pub fn append(&mut self, other: &Roff) {
        self.0 += &other.0;
    }

    pub fn finish(self) -> String {
        self.0
    }

    fn line(&mut self, line: &str) {
        // A line that starts with a dot would be taken for a macro.
        if line.starts_with('.') {
            self.0 += r"\&";
        }
        self.0 += line;
        self.0 += "\n";
    }
}

/// Text that prints as itself, so that a command can be copied from the page to a shell.
fn escaped(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\\' => escaped += r"\e",
            '-' => escaped += r"\-",
            '\'' => escaped += r"\(aq",
            '"' => escaped += r"\(dq",
            '`' => escaped += r"\(ga",
            '~' => escaped += r"\(ti",
            '^' => escaped += r"\(ha",
            ' '..='~' => escaped.push(character),
            _ => escaped += &format!(r"\[u{:04X}]", u32::from(character)),
        }
    }
    escaped
}
