//! Refuses a target that there is no port for. `compile_error!` would be followed by an error for each
//! item that the port has to supply.

fn main() {
    let setting = |name: &str| std::env::var(name).unwrap_or_default();
    let [processor, bits, order, system, library] =
        ["ARCH", "POINTER_WIDTH", "ENDIAN", "OS", "ENV"]
            .map(|name| setting(&format!("CARGO_CFG_TARGET_{name}")));
    if !matches!(
        (&*processor, &*bits, &*order, &*system, &*library),
        ("x86_64" | "aarch64", "64", "little", "linux", "gnu")
    ) {
        println!(
            "cargo::error=besom supports only x86-64 and AArch64 Linux with glibc, not {}",
            setting("TARGET")
        );
    }
    println!("cargo::rerun-if-changed=build.rs");
}
