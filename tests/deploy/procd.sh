#!/bin/sh
# Stands in for OpenWrt's procd and UCI: procd.sh INIT-SCRIPT CONFIG runs the service's command.
# shellcheck disable=SC1090,SC2154,SC2317 # the two files use and set what is here
set -e
config() { :; }
option() { eval "uci_$1=\$2"; }
list() { eval "uci_$1=\"\$uci_$1 \$2\""; }
config_load() { . "$file"; }
config_get() { eval "$1=\${uci_$3:-\$4}"; }
config_get_bool() { config_get "$@"; }
config_list_foreach() {
    config_get items "$1" "$2"
    for item in $items; do "$3" "$item" "$4"; done
}
procd_open_instance() { :; }
procd_set_param() { procd_append_param "$@"; }
procd_append_param() { [ "$1" != command ] || { shift && line="$line $*"; }; }
# shellcheck disable=SC2086 # no argument has a space
procd_close_instance() { exec $line; }

file=$2
. "$1"
start_service
