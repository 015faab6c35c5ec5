#!/usr/bin/env bash
# Runs Compose on the testbed that up.sh started: docker/compose.sh exec node-1 manetctl routes
# shellcheck source=docker/engine.sh
source "$(dirname "$0")/engine.sh"

[[ -e $mesh/compose.yaml ]] || fail "no testbed is up; start one with $(dirname "$0")/up.sh"
compose "$@"
