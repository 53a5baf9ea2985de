//! Parses the source into modules, with the paths that each one names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::visit::{self, Visit};

/// The parts of a path such as `store::open`. The crate's root is the empty one.
pub type Names = Vec<String>;

/// A module, with a file of its own or inside another's.
#[derive(Default)]
pub struct Module {
    pub file: String,
    /// Every path in it, as written.
    pub paths: Vec<Names>,
    /// The path behind each name that a `use` brings in.
    pub aliases: BTreeMap<String, Names>,
    /// The paths before each `::*`.
    pub globs: Vec<Names>,
    /// The names of the items that it defines.
    pub items: BTreeSet<String>,
}

#[derive(Default)]
pub struct Source {
    pub modules: BTreeMap<Names, Module>,
    pub lines: usize,
    /// By file.
    pub positional_reads: BTreeMap<String, usize>,
}

impl Source {
    pub fn of_this_crate() -> Self {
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

    pub fn of_files(files: &[(&str, &str)]) -> Self {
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
