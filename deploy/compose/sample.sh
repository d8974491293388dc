#!/bin/sh
# Publishes generated prices and items to MQTT at host $1, port $2.
while :; do
  awk -v now="$(date +%s)" 'BEGIN {
    srand(now % 1000000)
    printf "{\"stream\":\"generated-prices\",\"price\":%.3f}\n", 150 + 7 * sin(now / 400) + 3 * sin(now / 53) + rand()
    for (n = 0; n < 5; n++) {
      weight = 0.1 + 1.5 * rand()
      printf "{\"stream\":\"generated-items\",\"value\":%.2f,\"weight\":\"%.2f\"}\n", weight * (1.2 + 10 * rand() * rand()), weight
    }
  }' | mosquitto_pub -h "$1" -p "$2" -q 1 -t offers/sample -l
  sleep 1
done
