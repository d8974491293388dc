import json


def put(site, topic, records, partition=0):
    site.produce([{"raw": {"key": key, "value": value, "partition": partition}} for key, value in records], topic=topic)


def audit(site, checkpoint, expect=0):
    return json.loads(site.run("audit", "--json", "--checkpoint", checkpoint, expect=expect).stdout)
