# shellcheck shell=bash
# Sourced by the other scripts: the engine, whichever Compose there is, and the testbed's folder.
# shellcheck source=netns/host.sh
source "$(dirname "${BASH_SOURCE[0]}")/../netns/host.sh"

# MANET_MESH and MANET_IMAGE let a second testbed stand beside the first.
mesh=${MANET_MESH:-$target/manet}
image=${MANET_IMAGE:-manetd}
export image

install_missing docker:docker.io
engine=(command)
docker info &>/dev/null || engine=(as_root)
"${engine[@]}" docker info &>/dev/null || fail "Docker's engine does not answer; start it"

compose() {
    local program=(docker compose)
    if ! "${engine[@]}" docker compose version &>/dev/null; then
        install_missing docker-compose:docker-compose
        program=(docker-compose)
    fi
    (cd "$mesh" && "${engine[@]}" "${program[@]}" "$@")
}
