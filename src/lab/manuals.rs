//! `manetlab manuals`: man pages and shell completions for the three programs, for packagers.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::{Generator, Shell};

use crate::daemon::config::Arguments;
use crate::daemon::control::command;

/// The arguments of `manetlab manuals`.
#[derive(clap::Args)]
pub struct Args {
    /// What stands for /usr/share
    #[arg(value_name = "DIR")]
    share: PathBuf,
}

/// Writes them where Debian keeps them.
pub fn run(Args { share }: Args, manetlab: clap::Command) -> Result<()> {
    let folder = |name| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    for mut program in [Arguments::command(), command::Args::command(), manetlab] {
        let name = program.get_name().to_owned();
        clap_mangen::generate_to(program.clone(), folder("man/man1")?)?;
        for (shell, place) in [
            (Shell::Bash, "bash-completion/completions"),
            (Shell::Zsh, "zsh/vendor-completions"),
            (Shell::Fish, "fish/vendor_completions.d"),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut program, &name, &mut script);
            let file = if shell == Shell::Bash { name.clone() } else { shell.file_name(&name) };
            fs::write(folder(place)?.join(file), script)?;
        }
    }
    Ok(())
}
