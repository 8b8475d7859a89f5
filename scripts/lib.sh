# shellcheck shell=sh
# What the scripts beside this file share.

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Installs those of the named packages that are missing.
install_missing() {
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian: install the equivalents of these yourself: $*" >&2
        return
    fi
    missing=$(for package; do
        dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed || echo "$package"
    done)
    if [ -n "$missing" ]; then
        as_root apt-get update -qq
        # shellcheck disable=SC2086 # one word for each package
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing
    fi
}

install_packages() {
    # shellcheck disable=SC2046 # one word for each package
    install_missing $(grep '^[a-z0-9]' tests/packages.txt)
}

# Builds as the caller, and runs the tests or benchmarks as root.
cargo_as_root() {
    if [ "$(id -u)" = 0 ]; then
        cargo "$@"
    else
        paths="'PATH=$PATH:/usr/sbin:/sbin', 'LD_LIBRARY_PATH=${LD_LIBRARY_PATH-}'"
        cargo --config "target.'cfg(unix)'.runner = ['sudo', '-E', 'env', $paths]" "$@"
    fi
}
