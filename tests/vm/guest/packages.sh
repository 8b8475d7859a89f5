# shellcheck shell=bash
# shellcheck disable=SC2154 # prepare sets $cache, $work and $architecture
# How `prepare` finds Debian packages and unpacks them into $work.

# From here on, apt sees only these suites of the host's mirror, for the guest's architecture, and nothing as installed.
use_own_lists() {
    local folder=$cache/apt-$1-$architecture mirror suite
    # shellcheck disable=SC2016 # apt fills it in
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || { echo "apt knows no Debian mirror: run apt-get update" >&2; exit 1; }
    mkdir -p "$folder/lists/partial" "$folder/empty"
    for suite; do echo "deb [target=Packages] $mirror $suite main"; done >"$folder/sources.list"
    cat >"$folder/apt.conf" <<END
APT::Architecture "$architecture";
APT::Architectures { "$architecture"; };
APT::Sandbox::User "$(id -un)";
Dir::Cache "$folder";
Dir::Etc::SourceList "$folder/sources.list";
Dir::Etc::SourceParts "$folder/empty";
Dir::State::Lists "$folder/lists";
Dir::State::Status "/dev/null";
END
    export APT_CONFIG=$folder/apt.conf
}

highest_version() {
    apt-cache madison "$1" | awk 'NR == 1 { print $3 }'
}

# Prints those dependencies of a package that match a pattern.
dependencies() {
    apt-cache depends "$1" | awk -v pattern="$2" '$1 == "Depends:" && $2 ~ pattern { print $2 }'
}

# Unpacks packages, with /bin, /lib and /sbin folded into /usr as they are on the host.
unpack() {
    local debs deb folder
    debs=$(mktemp -d)
    chmod 777 "$debs"
    (cd "$debs" && apt-get download -qq "$@") >&2
    for deb in "$debs"/*.deb; do
        dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$work" --exclude=./usr/share/{doc,man,locale} \
            --exclude='*/kernel/'{sound,drivers/{gpu,media,infiniband,scsi,staging,iio,net/ethernet}}
    done
    rm -r "$debs"
    for folder in bin lib sbin; do
        if [ -d "$work/$folder" ]; then
            mkdir -p "$work/usr/$folder"
            cp -al "$work/$folder/." "$work/usr/$folder"
            rm -r "${work:?}/$folder"
        fi
    done
}

# Unpacks packages together with those of their dependencies that apt does not see as installed.
unpack_with_dependencies() {
    local plan missing
    plan=$(apt-get install -s --no-install-recommends "$@")
    mapfile -t missing < <(awk '/^Inst/ { print $2 }' <<<"$plan")
    unpack "$@" "${missing[@]}"
}

# Makes a root that needs nothing of the host's. No maintainer script runs, so this does what they would.
unpack_root() {
    local folder
    unpack_with_dependencies base-passwd libc-bin bash dash coreutils findutils grep sed mawk "$@"
    mkdir -p "$work"/{dev,mnt,proc,root,run,sys,tmp,var/tmp}
    chmod 1777 "$work/tmp" "$work/var/tmp"
    for folder in bin lib lib64 sbin; do ln -s "usr/$folder" "$work/$folder"; done
    ln -sf ../run "$work/var/run"
    ln -s mawk "$work/usr/bin/awk"
    ln -s gcc "$work/usr/bin/cc"
    cp "$work/usr/share/base-passwd/passwd.master" "$work/etc/passwd"
    cp "$work/usr/share/base-passwd/group.master" "$work/etc/group"
    cp "$work/usr/share/libc-bin/nsswitch.conf" "$work/etc"
    echo "127.0.0.1 localhost" >"$work/etc/hosts"
    echo ID=debian >"$work/etc/os-release"
    touch "$work/etc/resolv.conf"
}
