#!/usr/bin/env bash
# Starts a mesh with a container for each node: docker/up.sh [N | SCENARIO] [--protocol NAME]
# shellcheck source=docker/engine.sh
source "$(dirname "$0")/engine.sh"

here=$(dirname "$0")
(($#)) || set -- 10
[[ ! -e $mesh/compose.yaml ]] || fail "a testbed is already up; remove it with $here/down.sh"
build
[[ " $* " =~ \ (-h|--help)\  ]] && exec "$bin/manetlab" compose --help
"$bin/manetlab" compose "$@" --out "$mesh" --image "$image"
trap '"$here/down.sh"' EXIT
"$here/image.sh"
compose up --detach

mapfile -t containers < <(compose ps --quiet)
deadline=$((SECONDS + 120))
# An attached program need not have a health check.
health='{{with index .State "Health"}}{{.Status}}{{else}}healthy{{end}}'
until states=$("${engine[@]}" docker inspect --format "$health" "${containers[@]}") &&
    ! grep -qvx healthy <<<"$states"; do
    ((SECONDS < deadline)) || { compose logs --tail 3; fail "some containers are not healthy"; }
    sleep 1
done
trap - EXIT

last=$(find "$mesh" -name 'node-*.toml' | wc -l)
first=10.77.0.1
! grep -q ^prefix6 "$mesh/node-1.toml" || first=fd77::1
cat <<END
$last nodes are up and healthy.

Try:
  $here/compose.sh exec node-$last ping -c3 $first
  $here/compose.sh exec node-$last manetctl routes
  $here/compose.sh exec medium manetlab net links
  $here/compose.sh exec medium manetlab net play /lab/scenario.toml
  $here/compose.sh stop node-2
  $here/down.sh
END
