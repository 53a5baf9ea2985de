//! The flags that say which sites a file is about.

use crate::formats::ends::SiteOverrides;

#[derive(clap::Args)]
pub struct EndFlags {
    /// The site that measured, for a file that names none [default: the file's name]
    #[arg(long, value_name = "SITE")]
    source: Option<String>,
    /// The site that was measured, for a file that names none, or only one host
    #[arg(long, value_name = "SITE")]
    target: Option<String>,
}

impl EndFlags {
    pub fn ends(&self) -> SiteOverrides {
        SiteOverrides::new(self.source.clone(), self.target.clone())
    }
}
