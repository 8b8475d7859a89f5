//! C programs built against libcomms as a user would build them: through pkg-config, with warnings
//! as errors.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::{Service, built_path, source_path, succeed};

/// A compiled program.
pub struct Program {
    dir: TempDir,
}

impl Program {
    /// Compiles a file of the source tree against the shared library.
    #[track_caller]
    pub fn compile(source: &str) -> Self {
        Self::build(source, false)
    }

    /// Compiles a file of the source tree against the static library.
    #[track_caller]
    pub fn compile_static(source: &str) -> Self {
        Self::build(source, true)
    }

    #[track_caller]
    fn build(source: &str, link_statically: bool) -> Self {
        let program = Self {
            dir: tempfile::tempdir().expect("a temporary folder"),
        };
        let dir = program.dir.path();
        install(dir, link_statically).expect("the folder is ours");
        let mut pkg_config = Command::new("pkg-config");
        pkg_config
            .env("PKG_CONFIG_PATH", dir)
            .args(["--cflags", "--libs", "comms"])
            .args(link_statically.then_some("--static"));
        let mut cc = Command::new("cc");
        cc.args([
            "-std=c11",
            "-D_GNU_SOURCE",
            "-Wall",
            "-Wextra",
            "-Werror",
            "-pedantic",
            "-g",
            "-o",
        ])
        .arg(program.path());
        cc.arg(source_path(source))
            .args(succeed(&mut pkg_config).split_whitespace());
        succeed(cc.arg(format!("-Wl,-rpath,{}", dir.display())));
        program
    }

    pub fn path(&self) -> PathBuf {
        self.dir.path().join("program")
    }

    /// The program as a client of `service`.
    pub fn command(&self, service: &Service) -> Command {
        service.client(self.path())
    }

    /// The same under valgrind, which makes it fail on a bad access or a leak. An emulated guest
    /// is too slow for valgrind, and sets `COMMS_TEST_NO_VALGRIND`.
    pub fn under_valgrind(&self, service: &Service) -> Command {
        if std::env::var_os("COMMS_TEST_NO_VALGRIND").is_some() {
            return self.command(service);
        }
        let mut command = service.client("valgrind");
        command.args([
            "--quiet",
            "--error-exitcode=99",
            "--leak-check=full",
            "--show-leak-kinds=definite,indirect",
        ]);
        command
            .arg("--errors-for-leak-kinds=definite,indirect")
            .arg(self.path());
        command
    }
}

fn install(dir: &Path, link_statically: bool) -> std::io::Result<()> {
    if link_statically {
        symlink(built_path("deps/libcomms.a"), dir.join("libcomms.a"))?;
    } else {
        symlink(built_path("deps/libcomms.so"), dir.join("libcomms.so.1"))?;
        symlink("libcomms.so.1", dir.join("libcomms.so"))?;
    }
    let description = fs::read_to_string(source_path("libcomms/comms.pc.in"))?
        .replace("@LIBDIR@", &dir.to_string_lossy())
        .replace(
            "@INCLUDEDIR@",
            &source_path("libcomms/include").to_string_lossy(),
        )
        .replace("@VERSION@", env!("CARGO_PKG_VERSION"));
    fs::write(dir.join("comms.pc"), description)
}
