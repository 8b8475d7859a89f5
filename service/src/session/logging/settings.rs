//! The log settings in force, and how they follow the file, the folders and the switches.

use std::path::{Path, PathBuf};

use comms_protocol::logging::LogSettings;
use comms_protocol::{Result, build, error};

use super::config::{Config, Medium};
use super::logger::Routing;
use super::sources::Reading;
use super::tags::{self, MAX_RULES, Tag};

#[derive(Debug)]
pub struct Settings {
    pub routing: Routing,
    config_file: PathBuf,
    /// What the file last held. Only a change is acted on, so switches last and warnings are given
    /// once.
    text: Option<Result<String>>,
    config_error: Option<String>,
    /// Fixed by the first file that loads, since a change would reorder entries.
    synchronous: Option<bool>,
}

impl Settings {
    pub fn new(folder: &Path) -> Self {
        let routing = Routing {
            config: Config::new(folder),
            folder: folder.to_owned(),
            component_folders: vec![],
        };
        Self {
            routing,
            config_file: PathBuf::new(),
            text: None,
            config_error: None,
            synchronous: None,
        }
    }

    /// Returns what the operator should be warned of.
    pub fn update(&mut self, reading: Reading) -> Vec<String> {
        self.routing.component_folders = reading.component_folders;
        self.config_file = reading.config_file;
        if self.text.as_ref() == Some(&reading.text) {
            return Vec::new();
        }
        self.text = Some(reading.text.clone());
        let loaded = match &reading.text {
            Ok(text) => self.load(text),
            Err(error) => Err(error.to_string()),
        };
        self.config_error = loaded.as_ref().err().cloned();
        match loaded {
            Ok(_) if reading.is_missing => {
                vec![format!(
                    "{} does not exist; it will be read when it does",
                    self.config_file.display()
                )]
            }
            Ok(warnings) => warnings,
            Err(fault) => vec![format!("{fault}; the log settings stay as they were")],
        }
    }

    fn load(&mut self, text: &str) -> Result<Vec<String>, String> {
        let place = |(line, remark)| format!("{}:{line}: {remark}", self.config_file.display());
        let base = self.config_file.parent().unwrap_or(Path::new("/"));
        let (mut config, remarks) = Config::new(&self.routing.folder)
            .parse(text, base)
            .map_err(place)?;
        let mut warnings: Vec<String> = remarks.into_iter().map(place).collect();
        if !text.is_empty()
            && *self.synchronous.get_or_insert(config.synchronous) != config.synchronous
        {
            warnings.push(format!(
                "{}: a change to SYNCHRONOUS takes a restart",
                self.config_file.display()
            ));
        }
        config.synchronous = self.synchronous.unwrap_or(false);
        if config.synchronous && matches!(config.medium, Medium::Port(_)) {
            warnings.push(format!(
                "{}: SYNCHRONOUS has no effect on a port",
                self.config_file.display()
            ));
        }
        self.routing.config = config;
        Ok(warnings)
    }

    pub fn switch(&mut self, subsystem: &str, component: &str, enabled: bool) -> Result<()> {
        let tag = Tag::new(subsystem, component);
        tags::check(tag.subsystem)?;
        if component != tags::ANY {
            tags::check(tag.component)?;
        }
        if !self.routing.config.tags.switch(tag, enabled) {
            return Err(error!(Overflow, "at most {MAX_RULES} tags can be switched"));
        }
        Ok(())
    }

    pub fn report(&self) -> LogSettings {
        let Routing {
            config,
            folder,
            component_folders,
        } = &self.routing;
        let output = match &config.medium {
            Medium::File => config.file.display().to_string(),
            Medium::Port(port) => port.clone(),
            Medium::StandardError => "stderr".to_owned(),
        };
        build!(LogSettings {
            config_file: self.config_file.display().to_string(),
            config_error: self.config_error.clone(),
            output,
            synchronous: config.synchronous,
            rules: config.tags.rules().to_vec(),
            folder: folder.display().to_string(),
            component_folders: component_folders.clone(),
        })
    }
}
