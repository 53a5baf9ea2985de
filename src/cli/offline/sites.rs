//! Lists of sites on the command line. A name may itself hold a comma.

use std::collections::HashSet;

use anyhow::Result;

use crate::formats::names;
use crate::model::{RttMatrix, SiteId};
use crate::util::error::bad;

/// The most commas in one name.
const MAX_COMMAS: usize = 4;

/// `None` if the flag is not used.
pub fn at_most_one(
    matrix: &RttMatrix,
    flag: &str,
    name: &Option<String>,
) -> Result<Option<SiteId>> {
    let site = name.as_ref().map(|name| names::typed(matrix, name.trim()));
    site.transpose().map_err(|why| bad!("{flag}: {why}"))
}

/// The sites in every use of a flag.
pub fn list(matrix: &RttMatrix, flag: &str, values: &[String]) -> Result<Vec<SiteId>> {
    let sites = members(matrix, flag, values)?;
    refuse_repeats(matrix, flag, sites.iter().copied())?;
    Ok(sites)
}

/// Like [`list`], but a site is listed once for each member that it holds.
pub fn members(matrix: &RttMatrix, flag: &str, values: &[String]) -> Result<Vec<SiteId>> {
    let sites = items(matrix, flag, values, |name| Ok((names::typed(matrix, name)?, ())))?;
    Ok(sites.into_iter().map(|(site, ())| site).collect())
}

/// `None` if the flag is not used.
pub fn optional(matrix: &RttMatrix, flag: &str, values: &[String]) -> Result<Option<Vec<SiteId>>> {
    (!values.is_empty()).then(|| list(matrix, flag, values)).transpose()
}

/// `a,b=2.5`, where the default weight is 1.
pub fn weighted(matrix: &RttMatrix, flag: &str, values: &[String]) -> Result<Vec<(SiteId, f64)>> {
    valued(matrix, flag, values, Some("1"), super::values::amount)
}

/// `a=1,b=2`. A site without a value gets the `usual` one, if there is one.
pub fn valued<T>(
    matrix: &RttMatrix,
    flag: &str,
    values: &[String],
    usual: Option<&str>,
    parse: fn(&str) -> Result<T, String>,
) -> Result<Vec<(SiteId, T)>> {
    let found = items(matrix, flag, values, |item| {
        let (name, value) = match item.rsplit_once('=') {
            Some(parts) if matrix.find(item).is_none() => parts,
            _ => (item, usual.ok_or_else(|| format!("{item:?} has no value; write SITE=NUMBER"))?),
        };
        let value = parse(value).map_err(|why| format!("{item:?}: {why}"))?;
        Ok((names::typed(matrix, name.trim())?, value))
    })?;
    refuse_repeats(matrix, flag, found.iter().map(|&(site, _)| site))?;
    Ok(found)
}

fn refuse_repeats(
    matrix: &RttMatrix,
    flag: &str,
    mut sites: impl Iterator<Item = SiteId>,
) -> Result<()> {
    let mut seen = HashSet::new();
    match sites.find(|&site| !seen.insert(site)) {
        Some(site) => Err(bad!("{flag}: {} is listed twice; keep one", matrix.name(site))),
        None => Ok(()),
    }
}

pub fn named(matrix: &RttMatrix, sites: &[SiteId]) -> Vec<String> {
    sites.iter().map(|&site| matrix.name(site).to_owned()).collect()
}

/// Splits at commas, except those inside a name of the table.
fn items<T>(
    matrix: &RttMatrix,
    flag: &str,
    values: &[String],
    parse: impl Fn(&str) -> Result<(SiteId, T), String>,
) -> Result<Vec<(SiteId, T)>> {
    let mut found: Vec<(SiteId, T)> = Vec::new();
    for value in values {
        let pieces: Vec<&str> = value.split(',').filter(|piece| !piece.trim().is_empty()).collect();
        if pieces.is_empty() {
            return Err(bad!("{flag} is empty; name a site, or leave the flag out"));
        }
        let mut rest = &pieces[..];
        while let [first, ..] = rest {
            let joined = (2..=rest.len().min(MAX_COMMAS + 1)).rev().find_map(|count| {
                let (site, extra) = parse(rest[..count].join(",").trim()).ok()?;
                matrix.name(site).contains(',').then_some((count, (site, extra)))
            });
            let (count, (site, extra)) = match joined {
                Some(joined) => joined,
                None => (1, parse(first.trim()).map_err(|why| bad!("{flag}: {why}"))?),
            };
            let name = matrix.name(site);
            let also_a_list = || rest[..count].iter().all(|piece| parse(piece.trim()).is_ok());
            if count > 1 && count < pieces.len() && also_a_list() {
                return Err(bad!("{name:?} could be one site or several; give {flag} once a site"));
            }
            found.push((site, extra));
            rest = &rest[count..];
        }
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use crate::model::Site;

    use super::*;

    #[test]
    fn no_part_of_an_argument_is_dropped() {
        let matrix = RttMatrix::new(["us-east-1", "eu-west-1"].map(Site::new)).unwrap();
        for value in ["us-east-1:9,eu-west-1", "us-east-1 eu-west-1", "us-east-1=3 eu-west-1=1"] {
            assert!(weighted(&matrix, "--clients", &[value.into()]).is_err(), "{value}");
        }
    }

    #[test]
    fn a_comma_inside_a_name_does_not_split_it() {
        let names = ["Washington, DC", "East US", "Paris", "Texas", "Paris, Texas"];
        let matrix = RttMatrix::new(names.map(Site::new)).unwrap();
        let read = |value: &str| weighted(&matrix, "--clients", &[value.into()]);
        assert_eq!(read("eastus=2.5, washington,dc=3,").unwrap(), [(1, 2.5), (0, 3.0)]);
        assert_eq!(read("Paris, Texas").unwrap(), [(4, 1.0)]);
        for (value, why) in [
            ("paris,texas,eastus", "one site or several"),
            ("paris,Paris", "twice"),
            ("paris=-1", "0 or more"),
            ("pariss", "did you mean \"Paris\""),
        ] {
            assert!(read(value).unwrap_err().to_string().contains(why), "{value}");
        }
    }
}
