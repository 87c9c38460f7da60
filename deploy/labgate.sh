#!/bin/sh
# The `labgate` command of an installed service. It knows the mapping, and under sudo it becomes the service's user,
# since a file that root left in the state folder would lock the service out.
export LABGATE_CONFIG="${LABGATE_CONFIG:-/etc/labgate/lab.yaml}"
if [ "$(id -u)" = 0 ]; then
  PATH="$PATH:/usr/sbin:/sbin" exec runuser -u labgate -- /opt/labgate/current/bin/labgate "$@"
fi
exec /opt/labgate/current/bin/labgate "$@"
