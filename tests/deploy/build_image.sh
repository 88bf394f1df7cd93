#!/usr/bin/env bash
# Builds the Dockerfile with no Docker engine and no image registry, and uses the image. The base
# is a stand-in: a minimal Debian with its own Python, which installs from wheels fetched here.
#
# Needs root, pip, curl, Debian's buildah, debootstrap and qemu-user-static, an x86-64 machine, and
# 10 GB in TMPDIR. MIRROR names a Debian mirror. It takes some minutes, and leaves nothing behind.
set -euo pipefail
cd "$(dirname "$0")/../.."

fail() {
    echo "$*" >&2
    exit 1
}

((EUID == 0)) || fail "Run this as root."
for program in buildah debootstrap qemu-x86_64-static curl; do
    command -v "$program" >/dev/null || fail "$program is not installed."
done

work=$(mktemp -d)
chmod 755 "$work"
server=
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)
export BUILDAH_ISOLATION=chroot

stop_server() {
    [[ -s $work/server/pid ]] && kill "$(<"$work/server/pid")" 2>/dev/null && wait "$server"
}
trap 'stop_server || true; rm -rf --one-file-system "$work"' EXIT

echo "Making the stand-in for the base image"
debootstrap --variant=minbase --include=python3-venv bookworm "$work/base" ${MIRROR:+"$MIRROR"} \
    >"$work/log" || fail "$(tail "$work/log")"
rm "$work"/base/var/cache/apt/archives/*.deb
ln -s /usr/bin/python3 "$work/base/usr/local/bin/python"
printf '[global]\nno-index = true\nfind-links = /wheels\n' >"$work/base/etc/pip.conf"
python3 -m pip download --quiet --python-version 3.11 --only-binary :all: --dest "$work/wheels" \
    ".[files]" hatchling
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin "$base"
"${buildah[@]}" commit --quiet --rm "$base" stand-in >/dev/null

echo "Building the image"
"${buildah[@]}" build --quiet --pull-never --format docker --build-arg BASE=stand-in \
    --volume "$work/wheels:/wheels:ro" --tag polyarm . >/dev/null
container=$("${buildah[@]}" from --pull-never polyarm)
echo "polyarm and its libraries take $(du -sm "$("${buildah[@]}" mount "$container")/opt" | cut -f1) MB"

install -d -o 10001 "$work/server"
install -d -o 1234 "$work/results"
port=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
url=http://127.0.0.1:$port

# inside [OPTION...] -- COMMAND...
inside() {
    local options=(--volume "$work/server:/server" --env POLYARM_KEY=key --env "POLYARM_URL=$url")
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    "${buildah[@]}" run "${options[@]}" "$container" "$@"
}

# start_server [OPTION...] -- [COMMAND that runs Python...]
start_server() {
    local began=$SECONDS options=(--env POLYARM_ADMIN_KEYS=key --env POLYARM_HOST=127.0.0.1)
    while [[ $1 != -- ]]; do options+=("$1") && shift; done
    shift
    inside "${options[@]}" -- sh -c 'echo $$ >/server/pid; exec "$@"' sh "$@" serve --port "$port" \
        2>"$work/log" &
    server=$!
    until curl -fs -o /dev/null "$url/readyz"; do
        kill -0 "$server" 2>/dev/null && ((SECONDS < began + 900)) || fail "$(tail "$work/log")"
        sleep 0.2
    done
    echo "  ready after $((SECONDS - began)) s"
}

simulate() {
    inside --user 1234 --workingdir /host --volume "$work/results:/host/polyarm-results" -- \
        polyarm simulate --url "$url" --trials 1 "$@" >"$work/simulated" 2>&1 ||
        fail "$(tail "$work/simulated")"
}

has_compiled() {
    [[ -n $(inside -- find /data -name '*.nbc') ]]
}

echo "Serving as the image's user, beside a Kubernetes Service called polyarm"
start_server --env POLYARM_PORT=tcp://127.0.0.1:1 -- polyarm
[[ $(inside -- stat -c %u /data/polyarm.db) == 10001 ]] || fail "It does not run as its own user."
inside -- polyarm health >/dev/null
curl -fsS -o /dev/null "$url/static/main.js"
curl -fsS -o /dev/null "$url/static/swagger/swagger-ui.css"
simulate --rounds 100
[[ -s $work/results/regret.png ]] || fail "The simulator's picture did not reach the host."
simulate --scenario shop --rounds 500
inside -- sh -ec 'polyarm create files && polyarm select files a b && polyarm export files log.parquet
    test "$(head -c 4 log.parquet)" = PAR1' >/dev/null
stop_server
! has_compiled || fail "It compiled."

echo "Serving on an emulated processor of 2008, which has no AVX"
start_server --volume "$(command -v qemu-x86_64-static):/qemu:ro" -- \
    /qemu -cpu Nehalem /opt/polyarm/bin/python -m polyarm
simulate --rounds 50
simulate --scenario shop --rounds 200
stop_server
! has_compiled || fail "It compiled."

echo "Serving with code for this processor, at a first start and at a second"
start_server --env NUMBA_CPU_NAME= -- polyarm
stop_server
has_compiled || fail "It kept no code for this processor."
start_server --env NUMBA_CPU_NAME= -- polyarm
! grep -q compiling "$work/log" || fail "It compiled again."
echo "The image works."
