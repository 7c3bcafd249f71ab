#!/usr/bin/env bash
# Usage: dist.sh BINARY FOLDER. Packs an archive, and on Debian a .deb too.
set -euo pipefail
umask 022
binary=$(realpath "$1")
out=$(realpath "$2")
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

read -r _ version _ < <("$binary" version)
name=nostrpod-$version-$(go env GOOS)-$(go env GOARCH)
tree=$work/$name
mkdir -p "$tree"/{bin,completion,packaging}
install -m 755 "$binary" "$tree/bin/nostrpod"
cp -r README.md LICENSE docs "$tree"
cp packaging/{nostrpod.service,nostrpod.sysusers,nostrpod.toml,nginx.conf,Caddyfile} "$tree/packaging"
for shell in bash zsh fish; do
  "$binary" completion "$shell" >"$tree/completion/nostrpod.$shell"
done
tar -czf "$out/$name.tar.gz" --owner=0 --group=0 -C "$work" "$name"
echo "$out/$name.tar.gz"

if ! command -v dpkg-deb >/dev/null; then
  echo "There is no dpkg-deb, so no .deb was made." >&2
  exit
fi
root=$work/deb
install_file() { install -D -m "${3:-644}" "$tree/$1" "$root/$2"; }
install_file bin/nostrpod usr/bin/nostrpod 755
install_file packaging/nostrpod.toml etc/nostrpod.toml
install_file packaging/nostrpod.service lib/systemd/system/nostrpod.service
install_file packaging/nostrpod.sysusers usr/lib/sysusers.d/nostrpod.conf
install_file completion/nostrpod.bash usr/share/bash-completion/completions/nostrpod
install_file completion/nostrpod.zsh usr/share/zsh/vendor-completions/_nostrpod
install_file completion/nostrpod.fish usr/share/fish/vendor_completions.d/nostrpod.fish
install_file LICENSE usr/share/doc/nostrpod/copyright
install_file packaging/nginx.conf usr/share/doc/nostrpod/packaging/nginx.conf
install_file packaging/Caddyfile usr/share/doc/nostrpod/packaging/Caddyfile
cp -r README.md docs "$root/usr/share/doc/nostrpod"
install -D -m 755 -t "$root/DEBIAN" packaging/deb/*
echo /etc/nostrpod.toml >"$root/DEBIAN/conffiles"
read -r _ libc < <(getconf GNU_LIBC_VERSION)
cat >"$root/DEBIAN/control" <<CONTROL
Package: nostrpod
Version: $version
Architecture: $(dpkg --print-architecture)
Maintainer: The nostrpod project
Section: net
Priority: optional
Depends: libc6 (>= $libc), ca-certificates, systemd | systemd-sysusers
Description: Nostr relay, did:nostr resolver and Solid pod host
 One Nostr key is the login to all three.
CONTROL
deb=$out/nostrpod_${version}_$(dpkg --print-architecture).deb
dpkg-deb -Zgzip --root-owner-group --build "$root" "$deb" >/dev/null
echo "$deb"
