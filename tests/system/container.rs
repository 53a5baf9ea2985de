//! A real systemd, booted by `systemd-nspawn`.

use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::common::*;
use crate::wan::Wan;

const JOURNAL: &str = "journalctl --lines 40 --unit 'quorumscope-*'";
/// Lists the cgroup trees that systemd uses.
const TREES: &str = r"grep -E ' cgroup2 | cgroup .*name=systemd' /proc/mounts | cut -d ' ' -f 2";

/// It has a private overlay of this machine's `/usr`, an empty `/etc` and `/var`, and the network
/// of the `Wan`.
pub struct Container {
    nspawn: Process,
    init: String,
    folder: TempDir,
}

impl Container {
    pub fn boot(_network: &Wan, host_name: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let skeleton = "umask 022; mkdir -p upper root/etc root/usr/lib root/var/lib/dpkg; cd root
            for link in bin sbin lib lib64; do ln -s usr/$link; done
            cp /usr/lib/os-release usr/lib; systemd-id128 new >etc/machine-id";
        output(command(["sh", "-ec", skeleton]).current_dir(&folder));
        // With no systemd outside to give the container a cgroup, it gets one here.
        let in_a_cgroup = format!(
            r#"for tree in $({TREES}); do
                mkdir $tree/quorumscope-$$; echo $$ >$tree/quorumscope-$$/cgroup.procs
            done; exec systemd-nspawn "$@""#
        );
        let mut nspawn = command(["sh", "-ec", &in_a_cgroup, "sh"]);
        nspawn
            .args(["--directory=root", "--machine", host_name])
            .arg(format!("--overlay=/usr:{}/upper:/usr", folder.path().display()))
            .args(["--register=no", "--keep-unit", "--link-journal=no", "--resolv-conf=off"])
            .args(["--console=pipe", "--boot", "--", "--unit=basic.target"])
            .env("SYSTEMD_NSPAWN_UNIFIED_HIERARCHY", "1");
        let nspawn = Process::start(nspawn.current_dir(&folder));
        let init = wait_for("the container's systemd", || {
            let read = |path: String| std::fs::read_to_string(path).ok();
            let children = read(format!("/proc/{0}/task/{0}/children", nspawn.id()))?;
            let child = children.split_whitespace().next()?;
            (read(format!("/proc/{child}/comm"))? == "systemd\n").then(|| child.to_owned())
        });
        let container = Self { nspawn, init, folder };
        until("the boot", || container.succeeds("systemctl is-active basic.target"));
        container
    }

    /// Where the test finds one of the container's files.
    pub fn path(&self, inside: &str) -> PathBuf {
        self.folder.path().join("root").join(inside.trim_start_matches('/'))
    }

    pub fn write(&self, inside: &str, text: &str) {
        std::fs::create_dir_all(self.path(inside).parent().unwrap()).unwrap();
        std::fs::write(self.path(inside), text).unwrap();
    }

    /// The container has the libraries, but no record of their packages. An image for Docker also
    /// has a policy against restarting services, which a server has not.
    #[track_caller]
    pub fn install(&self, package: &Path) {
        self.install_with(package, "");
    }

    /// Installs the package only if its version is higher than the installed one's, as
    /// `apt upgrade` does.
    pub fn upgrade(&self, package: &Path) {
        self.install_with(package, "--refuse-downgrade --skip-same-version");
    }

    fn install_with(&self, package: &Path, flags: &str) {
        std::fs::copy(package, self.path("/var/package.deb")).unwrap();
        self.run("rm -f /usr/sbin/policy-rc.d");
        self.run(&format!("dpkg --force-depends {flags} --install /var/package.deb"));
    }

    fn shell(&self, script: &str) -> Command {
        let mut shell = command(["nsenter", "--all", "--target", &self.init, "sh", "-ec", script]);
        shell.env_clear().env("PATH", "/usr/sbin:/usr/bin");
        shell
    }

    /// The output of a script that must succeed.
    #[track_caller]
    pub fn run(&self, script: &str) -> String {
        output(&mut self.shell(script)).trim().into()
    }

    pub fn succeeds(&self, script: &str) -> bool {
        outcome(&mut self.shell(script)).code == 0
    }
}

impl Drop for Container {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- the journal\n{}", outcome(&mut self.shell(JOURNAL)).out);
        }
        outcome(&mut command(["kill", "-KILL", &self.init]));
        self.nspawn.exit();
        let id = self.nspawn.id();
        let tidy = format!(
            "for tree in $({TREES}); do find $tree/quorumscope-{id} -depth -type d -delete; done"
        );
        outcome(&mut command(["sh", "-c", &tidy]));
    }
}
