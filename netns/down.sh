#!/usr/bin/env bash
# Removes all that up.sh made, even if it crashed or was interrupted.
exec "$(dirname "$0")/net.sh" down "$@"
