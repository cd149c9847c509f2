# Sourced by the scripts: moves to the project's root, installs what is missing, and sets $bun.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
export PATH="$PATH:/usr/sbin:/usr/local/sbin"

# Takes `--mysql <version>` out of the script's arguments, for need_server.
mysql_version=
for ((left = $#; left > 0; left--)); do
  if [[ $1 == --mysql=* ]]; then
    mysql_version=${1#*=}
    mysql_version=${mysql_version:-none}
  elif [[ $1 == --mysql ]]; then
    mysql_version=none
    if ((left > 1)); then mysql_version=${2:-none} left=$((left - 1)) && shift; fi
  else
    set -- "$@" "$1"
  fi
  shift
done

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
  if [[ -n $mysql_version ]]; then
    echo "This script runs only on MariaDB, so it takes no --mysql." >&2
    exit 2
  fi
  need mariadbd mariadb-server-core
  need mariadb-dump mariadb-client
}

# need_mysql <version>: Oracle MySQL and its clients, which Debian does not package. Sets $TEST_MYSQLD.
need_mysql() {
  local dir=${XDG_CACHE_HOME:-$HOME/.cache}/migrate-mysql-$1 packages
  case $1 in
    5.7) packages=(mysql=5.7) ;;
    8.0) packages=(mysql-server=8.0.33 mysql-client=8.0.33) ;;
    8.4) packages=(mysql-server=8.4 mysql-client=8.4) ;;
    *)
      echo "--mysql takes 5.7, 8.0 or 8.4. For another version, set TEST_MYSQLD to the path of its mysqld." >&2
      exit 2
      ;;
  esac
  export TEST_MYSQLD=$dir/bin/mysqld
  if [[ -x $TEST_MYSQLD && -x $dir/bin/mysql && -x $dir/bin/mysqldump ]]; then return; fi
  if ! command -v micromamba >/dev/null; then
    echo "MySQL $1 comes from conda-forge, and micromamba is missing. Install micromamba, and run this again." >&2
    echo "Or install MySQL and its clients yourself, leave out --mysql, and set TEST_MYSQLD to the path of mysqld." >&2
    exit 1
  fi
  echo "Installing MySQL $1 in $dir..." >&2
  # micromamba refuses the folder that an interrupted install has left.
  rm -rf "$dir"
  micromamba create --yes --quiet --prefix "$dir" --override-channels --channel conda-forge "${packages[@]}" >&2
}

# The server that --mysql or TEST_MYSQLD names, and otherwise MariaDB.
need_server() {
  if [[ -n $mysql_version ]]; then
    need_mysql "$mysql_version"
  elif [[ -z ${TEST_MYSQLD:-} ]]; then
    need_mariadb
  fi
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
