//! The shape of the source: imports run one way, and fields have names.
//!
//! Each file under `src/` is parsed, and every path in it is followed, through re-exports, to the
//! file that defines the item. Paths in expressions, macros and attributes count as imports.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::path::Path;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::visit::{self, Visit};

/// A top-level module imports only from those before it.
const ORDER: &str = "error stats clock model search break_even guidelines output exposition \
    slow_path record input network group readings assess report watch systems present advisor \
    config net store daemon telemetry agent controller cli scenarios";

const MOST_POSITIONAL_READS_IN_1000_LINES: usize = 3;

/// The parts of a path such as `store::open`. The crate's root is the empty one.
type Names = Vec<String>;

/// A module, with a file of its own or inside another's.
#[derive(Default)]
struct Module {
    file: String,
    /// Every path in it, as written.
    paths: Vec<Names>,
    /// The path behind each name that a `use` brings in.
    aliases: BTreeMap<String, Names>,
    /// The paths before each `::*`.
    globs: Vec<Names>,
    /// The names of the items that it defines.
    items: BTreeSet<String>,
}

/// One file's use of an item in another.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Import {
    from: String,
    to: String,
    written: String,
}

#[derive(Default)]
struct Source {
    modules: BTreeMap<Names, Module>,
    lines: usize,
    /// By file.
    positional_reads: BTreeMap<String, usize>,
}

impl Source {
    fn of_this_crate() -> Self {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let mut source = Self::default();
        let mut unread = vec![root.clone()];
        while let Some(path) = unread.pop() {
            if path.is_dir() {
                unread.extend(path.read_dir().unwrap().map(|entry| entry.unwrap().path()));
            } else if path.extension().is_some_and(|extension| extension == "rs") {
                let file = path.strip_prefix(&root).unwrap().to_str().unwrap();
                source.add(file, &std::fs::read_to_string(&path).unwrap());
            }
        }
        source
    }

    fn of_files(files: &[(&str, &str)]) -> Self {
        let mut source = Self::default();
        for (file, text) in files {
            source.add(file, text);
        }
        source
    }

    fn add(&mut self, file: &str, text: &str) {
        let syntax = syn::parse_file(text).unwrap_or_else(|error| panic!("{file}: {error}"));
        let place = match file.trim_end_matches(".rs").trim_end_matches("/mod") {
            "lib" => Names::new(),
            path => path.split('/').map(String::from).collect(),
        };
        self.lines += text.lines().count();
        let mut reader = Reader { source: self, file, place };
        reader.module();
        reader.visit_file(&syntax);
    }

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
    fn against(&self, order: &str) -> BTreeSet<String> {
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

    /// The imports that make up the shortest circle through each file that is in one.
    fn circles(&self) -> BTreeSet<String> {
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

/// Adds one file's syntax to the source.
struct Reader<'a> {
    source: &'a mut Source,
    file: &'a str,
    /// The module that is being read.
    place: Names,
}

impl Reader<'_> {
    fn module(&mut self) -> &mut Module {
        let new = || Module { file: self.file.into(), ..Module::default() };
        self.source.modules.entry(self.place.clone()).or_insert_with(new)
    }

    fn count_positional_read(&mut self) {
        *self.source.positional_reads.entry(self.file.into()).or_default() += 1;
    }

    fn read_use(&mut self, prefix: &[String], tree: &syn::UseTree) {
        let with = |name: &syn::Ident| [prefix, &[name.to_string()]].concat();
        match tree {
            syn::UseTree::Path(path) => self.read_use(&with(&path.ident), &path.tree),
            syn::UseTree::Group(group) => {
                for tree in &group.items {
                    self.read_use(prefix, tree);
                }
            }
            syn::UseTree::Glob(_) => {
                self.module().globs.push(prefix.to_vec());
                // `use super::*` names no module. What is used through it still counts.
                if prefix != ["super"] {
                    self.module().paths.push(prefix.to_vec());
                }
            }
            syn::UseTree::Name(used) if used.ident == "self" => {
                self.bring_in(prefix.last().unwrap().clone(), prefix.to_vec());
            }
            syn::UseTree::Name(used) => self.bring_in(used.ident.to_string(), with(&used.ident)),
            syn::UseTree::Rename(used) => self.bring_in(used.rename.to_string(), with(&used.ident)),
        }
    }

    fn bring_in(&mut self, name: String, path: Names) {
        self.module().paths.push(path.clone());
        self.module().aliases.insert(name, path);
    }

    /// A name on its own may be a variable. If it is a module or an item, a `use` has named it,
    /// unless it is a type that a glob brought in.
    fn read_path(&mut self, path: Names) {
        let is_type = |name: &String| name.starts_with(char::is_uppercase);
        if path.len() > 1 || path.iter().any(is_type) {
            self.module().paths.push(path);
        }
    }

    /// The inside of a macro or an attribute, which has no syntax tree.
    fn read_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let mut path = Names::new();
        for (at, token) in tokens.iter().enumerate() {
            let before = &tokens[..at];
            match token {
                TokenTree::Ident(name) => {
                    if !matches!(before, [.., a, b] if is_mark(a, ':') && is_mark(b, ':')) {
                        self.read_path(std::mem::take(&mut path));
                    }
                    path.push(name.to_string());
                }
                TokenTree::Group(group) => self.read_tokens(group.stream()),
                TokenTree::Literal(literal) if ends_in_field_access(before) => {
                    // `pair.0.1` ends in the one token `0.1`.
                    for _ in literal.to_string().split_terminator('.') {
                        self.count_positional_read();
                    }
                }
                TokenTree::Literal(_) | TokenTree::Punct(_) => {}
            }
        }
        self.read_path(path);
    }
}

fn is_mark(token: &TokenTree, mark: char) -> bool {
    matches!(token, TokenTree::Punct(punct) if punct.as_char() == mark)
}

/// Whether the tokens end in a value and one dot, and not in the two dots of a range.
fn ends_in_field_access(tokens: &[TokenTree]) -> bool {
    let [.., value, TokenTree::Punct(dot)] = tokens else { return false };
    let is_value = match value {
        TokenTree::Group(group) => group.delimiter() != Delimiter::Brace,
        TokenTree::Punct(punct) => punct.as_char() == '?',
        TokenTree::Ident(_) | TokenTree::Literal(_) => true,
    };
    is_value && dot.as_char() == '.' && dot.spacing() == Spacing::Alone
}

impl<'ast> Visit<'ast> for Reader<'_> {
    fn visit_item(&mut self, item: &'ast syn::Item) {
        let name = match item {
            syn::Item::Const(item) => Some(&item.ident),
            syn::Item::Enum(item) => Some(&item.ident),
            syn::Item::Fn(item) => Some(&item.sig.ident),
            syn::Item::Macro(item) => item.ident.as_ref(),
            syn::Item::Static(item) => Some(&item.ident),
            syn::Item::Struct(item) => Some(&item.ident),
            syn::Item::Trait(item) => Some(&item.ident),
            syn::Item::Type(item) => Some(&item.ident),
            _ => None,
        };
        if let Some(name) = name {
            self.module().items.insert(name.to_string());
        }
        visit::visit_item(self, item);
    }

    /// A macro such as `section!(Storage { .. })` is taken to define the first name in it.
    fn visit_item_macro(&mut self, item: &'ast syn::ItemMacro) {
        let mut tokens = item.mac.tokens.clone().into_iter();
        if let Some(name) = tokens.find(|token| matches!(token, TokenTree::Ident(_))) {
            self.module().items.insert(name.to_string());
        }
        visit::visit_item_macro(self, item);
    }

    fn visit_item_mod(&mut self, item: &'ast syn::ItemMod) {
        if item.content.is_some() {
            self.place.push(item.ident.to_string());
            self.module();
            visit::visit_item_mod(self, item);
            self.place.pop();
        }
    }

    fn visit_item_use(&mut self, item: &'ast syn::ItemUse) {
        self.read_use(&[], &item.tree);
    }

    /// `pub(in crate::model)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast syn::Visibility) {}

    fn visit_path(&mut self, path: &'ast syn::Path) {
        self.read_path(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.visit_path(&call.path);
        self.read_tokens(call.tokens.clone());
    }

    fn visit_meta_list(&mut self, list: &'ast syn::MetaList) {
        self.read_tokens(list.tokens.clone());
    }

    fn visit_expr_field(&mut self, field: &'ast syn::ExprField) {
        if matches!(field.member, syn::Member::Unnamed(_)) {
            self.count_positional_read();
        }
        visit::visit_expr_field(self, field);
    }
}

fn listed(faults: &BTreeSet<String>) -> String {
    faults.iter().map(|fault| format!("\n  {fault}")).collect()
}

#[test]
fn imports_between_top_level_modules_run_one_way() {
    let faults = Source::of_this_crate().against(ORDER);
    assert!(faults.is_empty(), "a module may import only earlier ones:{}", listed(&faults));
}

#[test]
fn no_files_import_each_other_in_a_circle() {
    let faults = Source::of_this_crate().circles();
    assert!(faults.is_empty(), "move what these share to a file of its own:{}", listed(&faults));
}

#[test]
fn fields_are_seldom_read_by_position() {
    let Source { lines, positional_reads, .. } = Source::of_this_crate();
    let reads: usize = positional_reads.values().sum();
    println!("{reads} reads by position in {lines} lines: {positional_reads:#?}");
    assert!(reads * 1000 <= MOST_POSITIONAL_READS_IN_1000_LINES * lines, "give these fields names");
}

#[test]
fn an_upward_import_is_found_however_it_is_written() {
    for low in [
        "use crate::high::run;",
        "use crate::{high::{self as other}};",
        "use crate::high::*;",
        "use super::high;",
        "fn f() { crate::high::run() }",
        "fn f() { println!(\"{:?}\", [crate::high::run()]) }",
        "#[arg(value_parser = crate::high::run)] struct Flags;",
        "mod tests { use super::super::high::run; }",
    ] {
        let source =
            Source::of_files(&[("lib.rs", ""), ("low.rs", low), ("high.rs", "fn run() {}")]);
        assert_eq!(source.against("low high").len(), 1, "{low}");
        assert_eq!(source.against("high low").len(), 0, "{low}");
        assert_eq!(source.against("high").len(), 1, "{low}");
    }
}

#[test]
fn a_circle_is_followed_through_re_exports() {
    let circles = |b: &str| {
        let parent = "mod a; mod b; pub use a::A; pub use b::*; struct Parent;";
        let a = "use super::B; pub struct A;";
        Source::of_files(&[("lib.rs", ""), ("m/mod.rs", parent), ("m/a.rs", a), ("m/b.rs", b)])
            .circles()
    };
    assert_eq!(listed(&circles("pub struct B;")), "");
    assert_eq!(
        listed(&circles("pub struct B(crate::m::A);")),
        "\n  m/a.rs imports super::B from m/b.rs\n  m/b.rs imports crate::m::A from m/a.rs"
    );
    assert!(listed(&circles("pub struct B(super::Parent);")).contains("Parent from m/mod.rs"));
}

#[test]
fn reads_by_position_are_counted_in_macros_and_numbers_are_not() {
    let text = "fn f() { a.0; b.0.1; m!(c.1, d()?.0.1, 1.0, 0..2, x..3, \"e.0\"); }";
    assert_eq!(Source::of_files(&[("lib.rs", text)]).positional_reads["lib.rs"], 6);
}
