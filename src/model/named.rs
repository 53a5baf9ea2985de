/// Declares an enum that users spell by name, in flags, settings and JSON alike.
macro_rules! named_enum {
    ($(#[$meta:meta])* $name:ident, $what:literal { $($(#[$doc:meta])* $variant:ident = $text:literal,)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        #[serde(try_from = "String", rename_all = "lowercase")]
        #[non_exhaustive]
        pub enum $name { $($(#[$doc])* $variant,)+ }

        impl $name {
            /// Every value. The list may grow.
            pub const ALL: &'static [Self] = &[$(Self::$variant),+];

            /// The name used in flags, settings and JSON.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(self.name())
            }
        }

        impl std::str::FromStr for $name {
            type Err = $crate::model::error::ModelError;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                let key = $crate::model::site::name_key(text);
                Self::ALL.iter().copied().find(|value| value.name() == key).ok_or_else(|| {
                    let choices = [$($text),+].join(", ");
                    Self::Err::Invalid(format!("unknown {} {text:?}; use one of {choices}", $what))
                })
            }
        }

        impl TryFrom<String> for $name {
            type Error = $crate::model::error::ModelError;

            fn try_from(text: String) -> Result<Self, Self::Error> {
                text.parse()
            }
        }
    };
}
pub(super) use named_enum;
