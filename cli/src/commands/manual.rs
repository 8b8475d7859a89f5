//! `comms completions` and `comms man-pages`, both made from the definition of the command line.

use std::path::PathBuf;

use clap::CommandFactory;
use clap_complete::Shell;
use comms::Result;
use comms_protocol::Context;

use crate::Cli;
use crate::output::print;

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell that will read it
    shell: Shell,
}

#[derive(clap::Args)]
pub struct ManPagesArgs {
    /// The folder to write them to, such as ~/.local/share/man/man1
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub fn completions(args: &CompletionsArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "comms", &mut script);
    print(String::from_utf8_lossy(&script))
}

pub fn man_pages(args: &ManPagesArgs) -> Result<()> {
    let doing = format!("cannot write man pages to {}", args.folder.display());
    std::fs::create_dir_all(&args.folder).context(&doing)?;
    clap_mangen::generate_to(Cli::command(), &args.folder).context(&doing)
}
