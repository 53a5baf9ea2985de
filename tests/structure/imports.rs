//! Follows paths to the files that define them, and finds the imports that run the wrong way.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::source::{Names, Source};

/// One file's use of an item in another.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Import {
    from: String,
    to: String,
    written: String,
}

impl Source {
    /// The module that defines what `path` means inside the module `place`. `None` for anything
    /// of another crate, and for local names.
    fn resolve(&self, place: &[String], path: &[String]) -> Option<Names> {
        self.resolve_within(place, path, 12)
    }

    /// `hops` ends the search where globs or aliases lead back to themselves.
    fn resolve_within(&self, place: &[String], path: &[String], hops: u32) -> Option<Names> {
        let module = self.modules.get(place)?;
        let Some((name, rest)) = path.split_first() else { return Some(place.to_vec()) };
        let child = [place, std::slice::from_ref(name)].concat();
        match name.as_str() {
            "crate" => self.resolve_within(&[], rest, hops),
            "self" => self.resolve_within(place, rest, hops),
            "super" => self.resolve_within(&place[..place.len() - 1], rest, hops),
            _ if self.modules.contains_key(&child) => self.resolve_within(&child, rest, hops),
            _ if module.items.contains(name) => Some(place.to_vec()),
            _ => {
                let hops = hops.checked_sub(1)?;
                if let Some(alias) = module.aliases.get(name) {
                    return self.resolve_within(place, &[alias, rest].concat(), hops);
                }
                let mut through_globs = module.globs.iter().map(|glob| [glob, path].concat());
                through_globs.find_map(|path| self.resolve_within(place, &path, hops / 2))
            }
        }
    }

    fn imports(&self) -> BTreeSet<Import> {
        let mut imports = BTreeSet::new();
        for (place, module) in &self.modules {
            for path in &module.paths {
                let Some(target) = self.resolve(place, path) else { continue };
                let to = &self.modules[&target].file;
                if *to != module.file {
                    imports.insert(Import {
                        from: module.file.clone(),
                        to: to.clone(),
                        written: path.join("::"),
                    });
                }
            }
        }
        imports
    }

    /// Each import that runs against the order, and each module that the order lacks.
    pub fn against(&self, order: &str) -> BTreeSet<String> {
        let rank = |module: &str| order.split_whitespace().position(|name| name == module);
        let mut faults = BTreeSet::new();
        for (place, module) in &self.modules {
            // `lib.rs` and `main.rs` stand above all modules.
            let Some(own) = place.first().filter(|name| *name != "main") else { continue };
            if rank(own).is_none() {
                faults.insert(format!("the module {own} has no place in the order"));
                continue;
            }
            for path in &module.paths {
                // A later module may not be named even for an item that it only re-exports.
                let named = self.resolve(place, &path[..path.len().min(2)]);
                for target in [named, self.resolve(place, path)].into_iter().flatten() {
                    if target.first().is_some_and(|other| rank(other) > rank(own)) {
                        faults.insert(format!("{} imports {}", module.file, path.join("::")));
                    }
                }
            }
        }
        faults
    }

    /// Each path in a top-level module that leads to one of the `forbidden` top-level modules, or
    /// to an item of this crate with such a name.
    pub fn uses(&self, user: &str, forbidden: &[&str]) -> BTreeSet<String> {
        let mut faults = BTreeSet::new();
        for (place, module) in &self.modules {
            for path in module.paths.iter().filter(|_| place.first().is_some_and(|own| own == user))
            {
                let Some(target) = self.resolve(place, path) else { continue };
                let mut names = target.first().into_iter().chain(path.last());
                if names.any(|name| forbidden.contains(&name.as_str())) {
                    faults.insert(format!("{} uses {}", module.file, path.join("::")));
                }
            }
        }
        faults
    }

    /// The imports that make up the shortest circle through each file that is in one.
    pub fn circles(&self) -> BTreeSet<String> {
        let imports = self.imports();
        let mut by_file: BTreeMap<&str, Vec<&Import>> = BTreeMap::new();
        for import in &imports {
            by_file.entry(&import.from).or_default().push(import);
        }
        let mut faults = BTreeSet::new();
        for &start in by_file.keys() {
            let mut reached_by: BTreeMap<&str, &Import> = BTreeMap::new();
            let mut queue = VecDeque::from([start]);
            while let Some(file) = queue.pop_front() {
                for &import in by_file.get(file).into_iter().flatten() {
                    if !reached_by.contains_key(import.to.as_str()) {
                        reached_by.insert(&import.to, import);
                        queue.push_back(&import.to);
                    }
                }
            }
            let mut file = start;
            while let Some(Import { from, to, written }) = reached_by.remove(file) {
                faults.insert(format!("{from} imports {written} from {to}"));
                file = from;
            }
        }
        faults
    }
}
