#!/usr/bin/env bash
# Makes the captures here: record.sh ns3
set -euo pipefail
cd "$(dirname "$0")"
scratch=$(mktemp -d)
trap 'rm -r "$scratch"' EXIT

case ${1-} in
    ns3)
        ../ns3/build.sh chain "$scratch/chain"
        "$scratch/chain"
        ;;
    *) echo "error: say ns3" >&2 && exit 2 ;;
esac
