//! A private CA of a test's own.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};

use super::cluster::Cluster;

/// Writes `NAME-ca.pem`, and `NAME.pem` and `NAME.key` for the cluster's address.
pub fn certify(cluster: &Cluster, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(DnType::CommonName, name);
    let (authority, key) = (
        CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap(),
        KeyPair::generate().unwrap(),
    );
    let certificate = CertificateParams::new([cluster.host.clone()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    cluster.write(&format!("{name}-ca.pem"), &authority.pem());
    cluster.write(&format!("{name}.pem"), &certificate.pem());
    cluster.write(&format!("{name}.key"), &key.serialize_pem());
}
