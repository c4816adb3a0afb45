# Sourced by the other scripts: sets $root and $bin, and makes .venv if it is missing or stale.
# Usage: source environment.sh [EXTRA]
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin
stamp=$root/.venv/installed-${1:-base}

if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "kwcirq needs Python 3.11 or newer; set PYTHON to such an interpreter." >&2
        exit 1
    fi
    echo "Installing into $root/.venv (a minute or two, once)..." >&2
    [ -x "$bin/pip" ] || "$python" -m venv "$root/.venv"
    "$bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
    cp "$root/pyproject.toml" "$root/.venv/installed-base"
fi
