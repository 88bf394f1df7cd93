#!/usr/bin/env bash
# Runs the Dockerfile's install and start steps with no Docker: the same files go into a clean
# virtual environment, which then serves as the image's user, who cannot write to it.
# Needs root, and a Python (PYTHON, default /usr/bin/python3) that any user may run.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
chmod 755 "$work"
trap 'kill "${server:-}" 2>/dev/null; wait; rm -rf "$work"' EXIT
mkdir "$work/src" "$work/data"

while read -r _ files; do
    # shellcheck disable=SC2086
    cp -r ${files% *} "$work/src/${files##* }"
done < <(grep '^COPY [^-]' Dockerfile)
install=$(sed -n 's/^RUN python \(-m venv.*\)/\1/p' Dockerfile)
(cd "$work/src" && sh -c "${PYTHON:-/usr/bin/python3} ${install//\/opt\/polyarm/$work/polyarm}" >/dev/null)
rm -r "$work/src"

user=$(sed -n 's/^USER //p' Dockerfile)
chown "$user" "$work/data"
port=$("$work/polyarm/bin/python" -c 'from polyarm.simulator.local_server import *; print(free_port())')
inside=(setpriv --reuid "$user" --regid "$user" --clear-groups env -i -C "$work/data"
    PATH="$work/polyarm/bin" HOME="$work/data" NUMBA_CACHE_DIR="$work/data/.cache/numba"
    POLYARM_PORT="$port" POLYARM_ADMIN_KEYS=key POLYARM_KEY=key POLYARM_LOG_LEVEL=warning)
url="http://127.0.0.1:$port"
"${inside[@]}" polyarm serve &
server=$!
for _ in $(seq 120); do
    "${inside[@]}" polyarm health --url "$url" 2>/dev/null && break
    sleep 1
done
curl -fsS -o /dev/null "$url/static/main.js"
curl -fsS -o /dev/null "$url/static/swagger/swagger-ui.css"
"${inside[@]}" polyarm simulate --url "$url" --rounds 50 --trials 2
echo "Served the dashboard and a simulation as user $user."
