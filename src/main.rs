//! The `quorumscope` command. `docs/development/architecture.md` is the map of the code behind it.

fn main() -> std::process::ExitCode {
    quorumscope::run_command_line()
}
