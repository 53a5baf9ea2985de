//! The manual's pages, and the links between them.

use std::fmt;
use std::path::{Path, PathBuf};

use regex::Regex;

use crate::common::project;

pub struct Page {
    pub path: PathBuf,
    text: String,
}

/// The README, and every page under `docs`.
pub fn all() -> Vec<Page> {
    let docs = glob::Pattern::escape(project("docs").to_str().unwrap());
    let paths = glob::glob(&format!("{docs}/**/*.md")).unwrap().map(Result::unwrap);
    paths.chain([project("README.md")]).map(|path| Page::read(&path)).collect()
}

impl Page {
    fn read(path: &Path) -> Self {
        Self { path: path.canonicalize().unwrap(), text: std::fs::read_to_string(path).unwrap() }
    }

    /// What is inside each fenced block of this language.
    pub fn blocks(&self, language: &str) -> Vec<&str> {
        let fenced = self.text.split("```").skip(1).step_by(2);
        fenced.filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n')).collect()
    }

    fn prose(&self) -> String {
        self.text.split("```").step_by(2).collect()
    }

    /// As GitHub makes them: in lower case, without punctuation, and numbered when they repeat.
    fn anchors(&self) -> Vec<String> {
        let mut anchors = Vec::new();
        for line in self.prose().lines().filter(|line| line.starts_with('#')) {
            let mut name = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
            name.retain(|letter| letter.is_alphanumeric() || "-_".contains(letter));
            let numbered = (1..).map(|number| format!("{name}-{number}"));
            let mut names = std::iter::once(name.clone()).chain(numbered);
            let free = names.find(|name| !anchors.contains(name)).unwrap();
            anchors.push(free);
        }
        anchors
    }

    /// Those within the project, pictures included.
    fn links(&self) -> Vec<Link> {
        let prose = Regex::new("`[^`]*`").unwrap().replace_all(&self.prose(), "").into_owned();
        let mut links = Vec::new();
        for found in Regex::new(r"\]\(([^)\s]+)").unwrap().captures_iter(&prose) {
            let written = &found[1];
            if url::Url::parse(written).is_ok() {
                continue;
            }
            let (file, anchor) = written.split_once('#').unwrap_or((written, ""));
            let file = match file {
                "" => self.path.clone(),
                _ => self.path.parent().unwrap().join(file),
            };
            links.push(Link { written: written.into(), file, anchor: anchor.into() });
        }
        links
    }
}

impl fmt::Display for Page {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.path.display().fmt(out)
    }
}

struct Link {
    written: String,
    file: PathBuf,
    /// Empty for the whole file.
    anchor: String,
}

impl Link {
    fn resolves(&self) -> bool {
        self.file.exists()
            && (self.anchor.is_empty() || Page::read(&self.file).anchors().contains(&self.anchor))
    }
}

#[test]
fn every_link_and_anchor_resolves() {
    let mut broken = Vec::new();
    for page in all() {
        for link in page.links().iter().filter(|link| !link.resolves()) {
            broken.push(format!("{page}: {}", link.written));
        }
    }
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
}

#[test]
fn the_index_lists_every_page() {
    let index = Page::read(&project("docs/README.md"));
    let listed: Vec<PathBuf> =
        index.links().iter().filter_map(|link| link.file.canonicalize().ok()).collect();
    for page in all().iter().filter(|page| !page.path.ends_with("README.md")) {
        assert!(listed.contains(&page.path), "{index} does not list {page}");
    }
}
