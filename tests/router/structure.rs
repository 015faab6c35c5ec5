//! The shape of `src/router/`, read from its source text. `docs/architecture.md` describes it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// A module's path below `router`, such as `["link", "sensing"]`.
type Module = Vec<String>;
type Sources = BTreeMap<Module, String>;

const MECHANISMS: [&str; 6] = ["directory", "discovery", "gateway", "link", "multicast", "repair"];

/// The code of each module, without its comments and its tests.
fn router_sources() -> Sources {
    fn read(folder: &Path, module: &[String], sources: &mut Sources) {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            let name = path.file_stem().unwrap().to_str().unwrap();
            let inner = [module, &[name.to_owned()]].concat();
            if path.is_dir() {
                read(&path, &inner, sources);
            } else if !["tests", "testing"].contains(&name) {
                let text = std::fs::read_to_string(&path).unwrap();
                let lines = text.lines().take_while(|&line| line != "mod tests {");
                let code: Vec<_> = lines.filter(|line| !line.trim().starts_with("//")).collect();
                sources
                    .insert(if name == "mod" { module.to_vec() } else { inner }, code.join("\n"));
            }
        }
    }
    let mut sources = Sources::new();
    read(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/router"), &[], &mut sources);
    sources
}

/// Every path in some code. `a::{b, c::{d, e}}` gives `a::b`, `a::c::d` and `a::c::e`.
fn paths_in(code: &str) -> Vec<String> {
    let (mut paths, mut prefixes, mut word) = (Vec::new(), Vec::<String>::new(), String::new());
    for character in code.replace("pub(in crate::router)", "").chars().chain([' ']) {
        if character.is_alphanumeric() || "_:*".contains(character) {
            word.push(character);
        } else if character == '{' && word.ends_with("::") {
            prefixes.push(std::mem::take(&mut word));
        } else {
            if !word.is_empty() {
                paths.push(prefixes.concat() + &std::mem::take(&mut word));
            }
            prefixes.pop_if(|_| character == '}');
        }
    }
    paths
}

/// The modules that `module` names by a path that starts with `crate::router` or `super`.
fn imports(module: &Module, sources: &Sources) -> BTreeSet<Module> {
    let resolve = |path: String| {
        let (mut target, rest) = match path.strip_prefix("crate::router::") {
            Some(rest) => (Module::new(), rest),
            None => (module.clone(), path.starts_with("super::").then_some(&*path)?),
        };
        for name in rest.split("::") {
            if name == "super" {
                target.pop()?;
            } else {
                target.push(name.to_owned());
            }
        }
        while !sources.contains_key(&target) {
            target.pop()?;
        }
        Some(target)
    };
    paths_in(&sources[module]).into_iter().filter_map(resolve).collect()
}

/// The modules that can reach themselves by imports. A folder counts as one module for those
/// outside it. A file that imports from a `mod.rs` above it is in a cycle with that `mod.rs`.
fn in_cycles(sources: &Sources) -> BTreeSet<String> {
    let mut edges = BTreeMap::<String, BTreeSet<String>>::new();
    for from in sources.keys() {
        for to in imports(from, sources).into_iter().filter(|to| !to.starts_with(from)) {
            let depth = from.iter().zip(&to).take_while(|(a, b)| a == b).count() + 1;
            let source = from[..depth].join("/");
            let target = to.get(..depth).map_or(source.clone(), |to| to.join("/"));
            edges.entry(source).or_default().insert(target);
        }
    }
    let reaches_itself = |start: &&String| {
        let (mut reached, mut open) = (BTreeSet::new(), vec![*start]);
        while let Some(next) = open.pop() {
            open.extend(edges.get(next).into_iter().flatten().filter(|&to| reached.insert(to)));
        }
        reached.contains(start)
    };
    edges.keys().filter(reaches_itself).cloned().collect()
}

fn files_with(sources: &Sources, is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let found = sources.iter().filter(|(_, code)| code.lines().any(&is_wanted));
    found.map(|(module, _)| module.join("/")).collect()
}

#[test]
fn no_module_is_in_an_import_cycle() {
    assert_eq!(in_cycles(&router_sources()), BTreeSet::new());
}

#[test]
fn a_cycle_is_found_between_files_between_folders_and_through_a_mod_rs() {
    for (module, line, expected) in [
        ("table/offer", "use super::{entry::Entry, usage};", "table/entry"),
        ("table/state", "let links: crate::router::link::Links;", "link"),
        ("model/path", "use crate::router::{Neighbor, Router};", "model"),
    ] {
        let mut sources = router_sources();
        let module: Module = module.split('/').map(String::from).collect();
        *sources.get_mut(&module).unwrap() += &format!("\n{line}");
        assert!(in_cycles(&sources).contains(expected), "{line}");
    }
}

#[test]
fn no_mechanism_imports_another() {
    let sources = router_sources();
    let mechanism = |module: &Module| {
        MECHANISMS.into_iter().find(|name| module.first().is_some_and(|it| it == name))
    };
    for (module, own) in sources.keys().filter_map(|module| Some((module, mechanism(module)?))) {
        let used = imports(module, &sources);
        let others: Vec<_> = used.iter().filter_map(mechanism).filter(|&it| it != own).collect();
        assert!(others.is_empty(), "{} imports {others:?}", module.join("/"));
    }
}

#[test]
fn impl_router_stands_in_at_most_three_files() {
    let opens_it = |line: &str| {
        let paths = paths_in(line);
        let names_router = |path: &String| path.rsplit("::").next() == Some("Router");
        paths.first().is_some_and(|first| first == "impl") && paths.iter().any(names_router)
    };
    let files = files_with(&router_sources(), opens_it);
    assert!((1..=3).contains(&files.len()), "{files:?}");
}

/// The presets choose variants, and validation refuses some pairs of them. Neither is a rule.
#[test]
fn each_policy_is_matched_in_one_file() {
    let mut sources = router_sources();
    for exempt in ["settings", "settings/policy", "settings/preset"] {
        sources.retain(|module, _| module.join("/") != exempt);
    }
    for (policy, file) in [
        ("Search", "discovery/search"),
        ("Reply", "discovery/reply_style"),
        ("Repair", "repair/method"),
        ("PathSet", "settings/effects"),
        ("Admission", "settings/effects"),
        ("Lifetime", "settings/effects"),
        ("Sensing", "settings/effects"),
        ("Upkeep", "settings/effects"),
        ("Multicast", "settings/effects"),
    ] {
        let names_a_variant =
            |line: &str| paths_in(line).iter().any(|path| path.starts_with(&format!("{policy}::")));
        assert_eq!(files_with(&sources, names_a_variant), [file], "{policy}");
    }
}
