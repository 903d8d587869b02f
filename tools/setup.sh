# shellcheck shell=bash
# What tools/run, tools/test and tools/lint share: installing packages, and building.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
unpacked=$root/build-tools
PATH=$PATH:/usr/sbin:/sbin:$unpacked/usr/bin

build_packages=(
    autoconf automake gcc libc6-dev make pkgconf fuse3 libjs-chart.js
    libarchive-dev libcurl4-gnutls-dev libfuse3-dev libglib2.0-dev libgnutls28-dev libjansson-dev
    liblmdb-dev libmicrohttpd-dev libxxhash-dev libzstd-dev
)
test_packages=(
    libcmocka-dev python3-pytest python3-pytest-xdist python3-selenium
    attr e2fsprogs fio git groff-base iproute2 linux-libc-dev lmdb-utils mount openssl rsync
    btrfs-progs curl sqlite3 strace time util-linux xfsprogs xz-utils
)
lint_packages=(clang-format clang-tidy flake8 git libcmocka-dev mypy shellcheck)

say() { printf '==> %s\n' "$*" >&2; }

fail() {
    printf '%s: %s\n' "$0" "$*" >&2
    exit 1
}

as_root() {
    if ((EUID == 0)); then
        "$@"
    elif command -v sudo >/dev/null; then
        sudo "$@"
    else
        fail "root is needed, and there is no sudo; as root, run: $*"
    fi
}

update_package_lists() {
    [[ -n ${lists_updated:-} ]] || as_root apt-get update -qq ||
        say "Some package lists could not be updated"
    lists_updated=yes
}

is_installed() {
    # The flavours of libcurl exclude one another, and any but that with NSS will do.
    [[ $1 == libcurl4-* ]] && curl-config --ssl-backends 2>/dev/null | grep -qv NSS && return
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -x installed >/dev/null
}

is_offered() { [[ $(LC_ALL=C apt-cache policy "$1") =~ Candidate:\ [0-9] ]]; }

install_packages() {
    # Elsewhere, configure names what is missing.
    command -v apt-get >/dev/null || return 0
    local package missing=()
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "Installing ${missing[*]}"
    update_package_lists
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends \
        -o DPkg::Lock::Timeout=300 "${missing[@]}" >/dev/null
}

# unpack_program PROGRAM PACKAGE...: from the first package on offer. Installing one of these would
# start a server that stays open to the network.
unpack_program() {
    command -v "$1" >/dev/null && return
    command -v apt-get >/dev/null || return 0
    update_package_lists
    local package
    for package in "${@:2}"; do
        is_offered "$package" || continue
        say "Unpacking $1 into $unpacked"
        mkdir -p "$unpacked"
        (cd "$unpacked" && apt-get download -qq -o APT::Sandbox::User=root "$package" &&
            dpkg-deb -x "$package"_*.deb . && rm "$package"_*.deb)
        return
    done
}

install_build_packages() { install_packages "${build_packages[@]}"; }
install_lint_packages() { install_packages "${build_packages[@]}" "${lint_packages[@]}"; }

install_test_packages() {
    install_packages "${build_packages[@]}" "${test_packages[@]}"
    unpack_program etcd etcd-server
    unpack_program promtool promtool prometheus
    # Ubuntu has Chromium only as a snap; without it the browser tests are skipped.
    if ! command -v chromedriver >/dev/null && command -v apt-get >/dev/null; then
        update_package_lists
        if is_offered chromium-driver; then
            install_packages chromium chromium-driver fonts-dejavu-core
        fi
    fi
}

# configure_in FOLDER ARGUMENT...: once; after that, make keeps the folder current.
configure_in() {
    local folder=$root/$1
    [[ -x $root/configure && -f $root/Makefile.in ]] || (cd "$root" && quietly autoreconf -i)
    [[ -f $folder/Makefile ]] && return
    mkdir -p "$folder"
    (cd "$folder" && quietly ../configure "${@:2}")
}

# Shows a command's output only if it fails.
quietly() {
    local output
    output=$("$@" 2>&1) || {
        printf '%s\n' "$output" >&2
        fail "'$*' failed"
    }
}

make_in() { make -s --no-print-directory -j"$(nproc)" -C "$root/$1" "${@:2}"; }
