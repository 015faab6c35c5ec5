//! A user with no root and no checkout installs the lab, and follows the first tutorial.

use std::path::Path;

use markdown::mdast::Node;

use crate::page::{Step, elements, shows, steps_of};
use crate::require;
use crate::support::{HOME, Live, OrdinaryUser, in_project, output_of, wait_for};

const PAGE: &str = "first-steps.md";
const REPOSITORY: &str = "/run/home/repository";

/// Optimising would take a quarter of an hour, so the user's own settings turn it off.
const QUICK_BUILD: &str = "
[build]
target-dir = '/run/home/target'
[profile.release]
opt-level = 0
lto = 'off'
package.manetd = { opt-level = 0, codegen-units = 16 }
";

/// A user who has Rust, and a repository that holds the project as it is now.
fn user_with_rust() -> OrdinaryUser {
    let user = OrdinaryUser::at_home();
    let toolchain = Path::new(env!("CARGO")).ancestors().nth(2).unwrap().display();
    let project = in_project("");
    user.prepare(&format!(
        r#"mkdir -p /run/rust {HOME}/.cargo/bin {HOME}/.cargo/registry {REPOSITORY}
        mount --bind '{toolchain}' /run/rust
        ln -s /run/rust/bin/{{cargo,rustc}} {HOME}/.cargo/bin
        own=${{CARGO_HOME:-~/.cargo}}
        cp -r "$own"/registry/{{index,cache}} {HOME}/.cargo/registry || true
        {{ cat "$own/config.toml" || true; echo "{QUICK_BUILD}"; }} >{HOME}/.cargo/config.toml
        git -c safe.directory='{}' ls-files -z --cached --others --exclude-standard |
            tar -c --null --ignore-failed-read -T - | tar -x -C {REPOSITORY}"#,
        project.components().as_path().display()
    ));
    user.run(&format!(
        "cd {REPOSITORY}; git init -q; git add -A
        git -c user.name=test -c user.email=test@localhost commit -qm 'The project'"
    ));
    user
}

/// Clicks the first link of the first flow, and waits until the flow takes another.
fn cut_the_route(live: &mut Live) {
    live.await_delivery(30);
    let link = live.link_in_use(Some(0), 1);
    live.click_link(link);
    live.page.wait_until("text('#notices').includes('You cut the link')");
    wait_for("another route", || live.link_in_use(Some(0), 1) != link);
    live.await_delivery(30);
}

/// Takes every step of the page. The one that installs is replaced by `install`, if that is given.
fn follow(user: &OrdinaryUser, install: Option<&str>) {
    for step in steps_of(PAGE) {
        let Step::Run { command, shown } = step else { panic!("{step:?} is no command") };
        if let Some(install) = install.filter(|_| command.starts_with("cargo install")) {
            user.run(install);
            continue;
        }
        let mut shell = user.command(&command);
        shell.env("URL", format!("file://{REPOSITORY}"));
        let output = if command.contains("manetlab live") {
            let mut live = Live::start(&mut shell);
            cut_the_route(&mut live);
            let said = live.end();
            assert!(said.contains("were delivered and 0 lost."), "{said}");
            live.greeting.clone() + &said
        } else {
            output_of(&mut shell)
        };
        assert!(
            shows(&output, &shown),
            "`{command}` printed:\n{output}\nThe page shows {shown:#?}"
        );
        if command.starts_with("cargo install") {
            // Nothing that was installed may need the source.
            user.run("rm -rf .cargo/git");
        }
    }
    wait_for("the user's processes to end", || user.processes().is_empty());
}

#[test]
fn from_a_git_url_and_from_a_package_to_a_cut_that_loses_nothing() {
    require!(Namespaces, Program("chromium"), Program("git"));
    let user = user_with_rust();
    follow(&user, None);

    let manual = elements(&std::fs::read_to_string(in_project("docs/installing.md")).unwrap());
    let blocks = manual
        .into_iter()
        .filter_map(|it| if let Node::Code(it) = it { Some(it.value) } else { None });
    let from_path = blocks.into_iter().find(|block| block.contains("--path")).unwrap();
    follow(
        &user,
        Some(&format!(
            "cargo uninstall manetd; rm -r my-cut.toml results mine
            cd {REPOSITORY}; cargo package --locked --no-verify; cd
            tar -xf target/package/manetd-*.crate; cd manetd-*/
            {from_path}
            cd; rm -rf manetd-*/ {REPOSITORY}"
        )),
    );
}

#[test]
fn from_the_debian_package_to_a_cut_that_loses_nothing() {
    require!(Namespaces, Program("chromium"), Program("dpkg-deb"));
    let user = OrdinaryUser::at_home();
    let programs = crate::support::program("manetd");
    user.prepare(&format!(
        r#"dpkg-deb --extract "$(MANET_BIN='{}' systemd/deb.sh /run/package)" /run/files
        mkdir {HOME}/.cargo; ln -s /run/files/usr/bin {HOME}/.cargo/bin"#,
        programs.parent().unwrap().display()
    ));
    follow(&user, Some("true"));
}
