#!/usr/bin/env bash
# Installs or upgrades labgate as a systemd service. It never changes an existing mapping, nor the state folder.
set -euo pipefail
umask 022

usage="Usage: install.sh [--root FOLDER] [--python PYTHON] WHEEL [PLUGIN...]

  --root FOLDER    Stage everything below FOLDER. No user is added, and no service is touched.
  --python PYTHON  Python 3.11 or later; python3 by default.

What follows these goes to \`pip install\`, so its options work too, such as --no-index."

fail() {
  echo "$*" >&2
  exit 1
}

# Runs a command that changes this machine.
on_machine() {
  if [[ $root ]]; then echo "Staged, so not run: $*"; else "$@"; fi
}

# Copies a file from this folder, whole or not at all. In a staged copy, the paths lead into the stage.
place() {
  local source=$here/$1 mode=$2 target=$root$3
  mkdir -p "${target%/*}"
  sed -E "s#/(opt|etc)/labgate/#$root&#g" "$source" >"$target.partial"
  chmod "$mode" "$target.partial"
  mv "$target.partial" "$target"
}

here=$(dirname "$(realpath "$0")")
root=
python=python3
while (($#)); do
  case $1 in
    --root=* | --python=*) set -- "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --root | --python)
      [[ ${2-} ]] || fail "$1 needs a value"
      if [[ $1 == --root ]]; then root=$(realpath -m -- "$2"); else python=$2; fi
      shift 2
      ;;
    -h | --help) echo "$usage" && exit ;;
    *) break ;;
  esac
done
(($#)) || fail "$usage"
for argument; do
  [[ $argument != --root* && $argument != --python* ]] || fail "${argument%%=*} must come before the wheel"
done
[[ $root =~ ^(/[[:alnum:]_.-]+)*$ ]] || fail "--root takes a folder other than /, named with letters, digits and _ . -"

"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
  fail "$python is not Python 3.11 or later: name one with --python"
"$python" -c 'import ensurepip' 2>/dev/null || fail "$python cannot make an environment: install python3-venv"
python=$("$python" -c 'import os, sys; print(os.path.realpath(sys._base_executable))')
if [[ ! $root ]]; then
  ((EUID == 0)) || fail "run this with sudo, or stage it with --root FOLDER"
  [[ -d /run/systemd/system ]] || fail "systemd does not run here. --root FOLDER stages the files without it"
  [[ ! $python =~ ^/(home|root|tmp|run/user)/ ]] ||
    fail "$python is in a folder that the service cannot see: name another, as in --python /usr/bin/python3"
fi

home=$root/opt/labgate
mapping=$root/etc/labgate/lab.yaml
mkdir -p "$home" "${mapping%/*}"
exec {lock}<"$home"
flock --nonblock "$lock" || fail "another installation into $home is running"

# Two environments take turns, so that the one in use stays whole until its successor has proved to work.
if [[ $(readlink "$home/current") == a ]]; then next=b; else next=a; fi
programs=$home/$next/bin
pins=()
[[ ! -f $here/../constraints.txt ]] || pins=(--constraint "$here/../constraints.txt")
echo "Installing into $home/$next"
"$python" -m venv --clear "$home/$next"
"$programs/pip" install --disable-pip-version-check "${pins[@]}" "$@" ||
  fail "pip failed, for the reason above. The service is as it was."
[[ -x $programs/labgate ]] || fail "labgate is not among those packages. The service is as it was."

[[ -e $mapping ]] || "$programs/labgate" init "$mapping" --state-dir "$root/var/lib/labgate"
"$programs/labgate" check "$mapping" ||
  fail "Mend the mapping, or name the plugins that it needs after the wheel. The service is as it was."
"$programs/python" -I -m labgate.config.schema >"${mapping%/*}/mapping.schema.json"

place labgate.sysusers 644 /etc/sysusers.d/labgate.conf
on_machine systemd-sysusers /etc/sysusers.d/labgate.conf
place 77-labgate.rules 644 /etc/udev/rules.d/77-labgate.rules
place labgate.service 644 /etc/systemd/system/labgate.service
place labgate.sh 755 /usr/local/bin/labgate
sync --file-system "$home" # After a power cut, `current` must not lead to files that were never written.
ln -sfn "$next" "$home/current.partial"
mv -T "$home/current.partial" "$home/current"

{ on_machine udevadm control --reload && on_machine udevadm trigger --action=change --subsystem-match=tty; } ||
  echo "udev did not take the rule for ModemManager. It applies from the next boot." >&2
on_machine systemctl daemon-reload
on_machine systemctl enable --quiet labgate.service
on_machine systemctl restart labgate.service || {
  journalctl --unit labgate.service --lines 20 --no-pager >&2
  fail "labgate is installed, but did not start. systemd tries again every few seconds."
}
version=$("$programs/labgate" --version)
if [[ $root ]]; then
  echo "$version is staged in $root."
else
  echo "$version is running. After each change to $mapping: sudo systemctl reload labgate"
fi
