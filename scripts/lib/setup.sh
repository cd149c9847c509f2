# Sourced by the scripts: moves to the project's root, installs what is missing, and sets $bun.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
export PATH="$PATH:/usr/sbin:/usr/local/sbin"

# need <command> <Debian package>...
need() {
  local command=$1 sudo=
  shift
  if command -v "$command" >/dev/null || [[ -e $command ]]; then return; fi
  if ! command -v apt-get >/dev/null; then
    echo "$command is missing. Install what your system has in place of Debian's $*, and run this again." >&2
    exit 1
  fi
  [[ $EUID == 0 ]] || sudo=sudo
  echo "Installing $*..." >&2
  $sudo apt-get update -qq >&2 || true
  $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "$@" >/dev/null
}

need_mariadb() {
  need mariadbd mariadb-server-core
  need mariadb-dump mariadb-client
}

# Other tools, to measure against and to import from. Sets $DBMATE to its native binary.
need_dbmate() {
  local dir=node_modules/.cache/dbmate
  [[ -d $dir/node_modules/@dbmate ]] || npm install --prefix "$dir" --no-audit --no-fund dbmate@2.36.0 >&2
  DBMATE=$(echo "$PWD/$dir"/node_modules/@dbmate/*/bin/dbmate)
  export DBMATE
}

if ! cmp -s package-lock.json node_modules/.installed-lock; then
  need npm npm
  npm ci --ignore-scripts --include=dev --include=optional --no-audit --no-fund >&2
  cp package-lock.json node_modules/.installed-lock
fi
bun=$(scripts/lib/find-bun)
