//! A reason stays a code with data until it is shown, sent or stored. `render` has the words.

use std::fmt::{self, Display};
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A reason that JSON holds as one string.
#[derive(Clone, Debug)]
pub enum Sentence<C> {
    Code(Arc<C>),
    /// What is left of a code that was stored, or that came from another process.
    Text(String),
}

impl<C> From<C> for Sentence<C> {
    fn from(code: C) -> Self {
        Self::Code(Arc::new(code))
    }
}

impl<C> Default for Sentence<C> {
    fn default() -> Self {
        Self::Text(String::new())
    }
}

impl<C: Display> Display for Sentence<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => code.fmt(f),
            Self::Text(text) => f.write_str(text),
        }
    }
}

/// A code equals its own stored text.
impl<C: Display, Other: Display> PartialEq<Other> for Sentence<C> {
    fn eq(&self, other: &Other) -> bool {
        self.to_string().eq(&other.to_string())
    }
}

impl<C: Display> Serialize for Sentence<C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de, C> Deserialize<'de> for Sentence<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer).map(Self::Text)
    }
}

/// A code that may take any number of lines to say, or none.
pub trait Lines {
    fn lines(&self) -> Vec<String>;
}

/// Reasons that JSON holds as a list of strings.
#[derive(Clone, Debug)]
pub struct Sentences<C> {
    pub codes: Vec<C>,
    /// Lines that were stored, or that came from elsewhere. They follow the codes' lines.
    pub text: Vec<String>,
}

impl<C: Lines> Lines for Sentences<C> {
    fn lines(&self) -> Vec<String> {
        self.codes.iter().flat_map(C::lines).chain(self.text.iter().cloned()).collect()
    }
}

impl<C> From<Vec<C>> for Sentences<C> {
    fn from(mut codes: Vec<C>) -> Self {
        codes.shrink_to_fit();
        Self { codes, text: Vec::new() }
    }
}

impl<C> Default for Sentences<C> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<C: Lines> Serialize for Sentences<C> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.lines().serialize(serializer)
    }
}

impl<'de, C> Deserialize<'de> for Sentences<C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Ok(Self { codes: Vec::new(), text: Vec::deserialize(deserializer)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Tests of what is said look into the words.
    impl<C: Display> Sentence<C> {
        pub fn contains(&self, words: &str) -> bool {
            self.to_string().contains(words)
        }

        pub fn ends_with(&self, words: &str) -> bool {
            self.to_string().ends_with(words)
        }

        pub fn starts_with(&self, words: &str) -> bool {
            self.to_string().starts_with(words)
        }
    }
}
