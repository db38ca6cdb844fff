#!/bin/sh
# Mosquitto wants hashed passwords, in a file that it alone can read.
set -eu
umask 077
for user in surgewatch plant; do
    printf '%s:%s\n' "$user" "$(cat "/run/secrets/mqtt_${user}_password")"
done >/run/mosquitto/passwords
mosquitto_passwd -U /run/mosquitto/passwords
cat /mosquitto/config/acl >/run/mosquitto/acl
chown mosquitto:mosquitto /run/mosquitto/passwords /run/mosquitto/acl
exec mosquitto -c /mosquitto/config/mosquitto.conf
