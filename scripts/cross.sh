# shellcheck shell=sh
# Building for ARM on Debian 12. Debian's rustc-web, cross compilers and qemu-user are unpacked under target/, not
# installed: the compilers conflict with gcc-multilib, and the machine gains no architecture and no binfmt handler.

root=$PWD/target/cross
musl=$root/usr/lib/rustlib/x86_64-unknown-linux-musl/lib/self-contained

# Sets Rust's, GNU's and QEMU's names for a processor.
# shellcheck disable=SC2034 # the scripts use them
choose_target() {
    case $1 in
    armv7 | armhf) triple=armv7-unknown-linux-gnueabihf gnu=arm-linux-gnueabihf qemu=qemu-arm ;;
    aarch64 | arm64) triple=aarch64-unknown-linux-gnu gnu=aarch64-linux-gnu qemu=qemu-aarch64 ;;
    *) return 1 ;;
    esac
}

# Runs an apt tool with package lists of its own.
private() {
    tool=$1
    shift
    "$tool" -o "Dir::State::Lists=$root/lists" -o "Dir::Cache=$root/cache" -o APT::Sandbox::User="$(id -un)" \
        -o APT::Architectures::=amd64 -o APT::Architectures::=armhf -o APT::Architectures::=arm64 "$@"
}

unpack_cross_tools() {
    [ ! -e "$root/ready" ] || return 0
    mkdir -p "$root/lists/partial" "$root/cache" "$root/debs"
    private apt-get -qq update
    tools="rustc-web qemu-user gcc-12-arm-linux-gnueabihf gcc-12-aarch64-linux-gnu"
    tools="$tools libc6-dev-armhf-cross libc6-dev-arm64-cross"
    # shellcheck disable=SC2086 # one word for each package
    needed=$(private apt-get install --simulate --no-install-recommends $tools | sed -n 's/^Inst \([^ ]*\).*/\1/p')
    # shellcheck disable=SC2086
    (cd "$root/debs" && private apt-get -qq download $tools $needed libstd-rust-web-dev:armhf libstd-rust-web-dev:arm64)
    for deb in "$root"/debs/*.deb; do dpkg-deb -x "$deb" "$root"; done
    touch "$root/ready"
}

# Prints the path of each test program that cargo builds for its arguments.
test_programs() {
    mkdir -p "$root"
    cargo test --workspace --locked --no-run --message-format json-render-diagnostics "$@" >"$root/built"
    sed -n 's|.*"executable":"\([^"]*/deps/[^"]*\)".*|\1|p' "$root/built"
}

reach_cross_tools() {
    export PATH="$PATH:$root/usr/bin" LD_LIBRARY_PATH="$root/usr/lib/x86_64-linux-gnu"
}

# Has Cargo build for the chosen target.
use_cross_compilers() {
    export RUSTC="$root/usr/bin/rustc" CARGO_TARGET_DIR="$root/build" CARGO_PROFILE_DEV_DEBUG=false
    export TARGET_CC="$gnu-gcc-12" TARGET_CFLAGS="--sysroot=$root"
    export RUSTFLAGS="-D warnings -C link-arg=--sysroot=$root"
    export "CARGO_TARGET_$(echo "$triple" | tr a-z- A-Z_)_LINKER=$gnu-gcc-12"
}

# Debian has no Rust library for musl. This builds one from source, and lays it out with musl as rustup would.
unpack_musl_tools() {
    [ ! -e "$root/ready-musl" ] || return 0
    mkdir -p "$root/musl-debs"
    (cd "$root/musl-debs" && private apt-get -qq download rust-web-src musl musl-dev libunwind-14-dev)
    for deb in "$root"/musl-debs/*.deb; do dpkg-deb -x "$deb" "$root"; done
    mkdir -p "$musl"
    cp "$root"/usr/lib/x86_64-linux-musl/*.o "$root/usr/lib/x86_64-linux-musl/libc.a" \
        "$root/usr/lib/llvm-14/lib/libunwind.a" "$(cc -print-file-name=crtbeginS.o)" \
        "$(cc -print-file-name=crtendS.o)" "$musl"
    # Debian has built the unwinder for glibc, whose checked fprintf musl lacks. It only prints why it aborts.
    echo 'int __fprintf_chk(void) { return 0; }' | cc -c -fPIC -fno-builtin -x c -o "$musl/fprintf_chk.o" -
    ar r "$musl/libunwind.a" "$musl/fprintf_chk.o"
    (reach_cross_tools && use_musl_compilers && build_rust_library)
    touch "$root/ready-musl"
}

# Cargo builds the library only on the way to something else, so it is given an empty crate.
build_rust_library() {
    crate=$(mktemp -d)
    cargo init --quiet --lib --vcs none --name empty "$crate"
    RUSTC_BOOTSTRAP=1 cargo build --release --manifest-path "$crate/Cargo.toml" --target-dir "$crate/target" \
        -Z build-std=std,panic_unwind
    rm "$crate/target/$CARGO_BUILD_TARGET"/release/deps/libempty-* \
        "$crate/target/$CARGO_BUILD_TARGET"/release/deps/libpanic_abort-*
    cp "$crate/target/$CARGO_BUILD_TARGET"/release/deps/lib* "$musl/.."
    rm -r "$crate"
    build_panic_abort
}

# This one crate of the library must be built to abort, and Cargo builds them all alike.
build_panic_abort() {
    RUSTC_BOOTSTRAP=1 "$RUSTC" --edition 2024 --crate-type rlib --crate-name panic_abort --cap-lints allow \
        --target "$CARGO_BUILD_TARGET" -C panic=abort -Z force-unstable-if-unmarked --out-dir "$musl/.." \
        "$root/usr/lib/rustlib/src/rust/library/panic_abort/src/lib.rs"
}

# Has Cargo build for musl on x86-64.
use_musl_compilers() {
    export RUSTC="$root/usr/bin/rustc" CARGO_BUILD_TARGET=x86_64-unknown-linux-musl
    export TARGET_CC=cc TARGET_CFLAGS="-nostdinc -isystem $root/usr/include/x86_64-linux-musl"
}

# Compiles a C program and links it statically with musl.
musl_cc() {
    cc -static -nostdinc -nostdlib -isystem "$root/usr/include/x86_64-linux-musl" "$musl/crt1.o" "$musl/crti.o" "$@" \
        -L"$musl" -lunwind -lc -lgcc "$musl/crtn.o"
}
