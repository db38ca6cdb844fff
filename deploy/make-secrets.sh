#!/bin/sh
# Makes the secrets that compose.yaml names. Those that exist are kept.
set -eu
cd "$(dirname "$0")"

# The folder keeps other users out. The files are readable by all, since each container runs as a user of its own.
mkdir -p secrets
chmod 700 secrets
for name in grafana_password metrics_token mqtt_plant_password mqtt_surgewatch_password operator_password; do
    if [ ! -s "secrets/$name" ]; then
        od -An -N20 -tx1 /dev/urandom | tr -d ' \n' >"secrets/$name"
        echo "Made $PWD/secrets/$name"
    fi
    chmod 644 "secrets/$name"
done
