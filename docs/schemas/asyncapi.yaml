asyncapi: 3.0.0
info:
  title: stream-alloc
  version: 0.4.0
  description: Offers in, decisions out. Readers must use read_committed.
defaultContentType: application/json
servers:
  local: {host: "127.0.0.1:9092", protocol: kafka}
channels:
  events:
    address: "{prefix}.events"
    parameters:
      prefix: {default: alloc}
    messages:
      event:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema: {$ref: ./event.schema.json}
        bindings:
          kafka:
            key: {type: string, description: "The stream"}
  decisions:
    address: "{prefix}.decisions"
    parameters:
      prefix: {default: alloc}
    messages:
      decision:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema: {$ref: ./decision.schema.json}
        bindings:
          kafka:
            key: {type: string, description: "The budget, or the stream if it has none"}
  dead-letters:
    address: "{prefix}.dead-letters"
    parameters:
      prefix: {default: alloc}
    messages:
      dead-letter:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema: {$ref: ./dead-letter.schema.json}
  notices:
    address: "{prefix}.notices"
    parameters:
      prefix: {default: alloc}
    messages:
      notice:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema: {$ref: ./notice.schema.json}
        bindings:
          kafka:
            key: {type: string, description: "The budget, if it concerns one"}
  ledger:
    address: "{prefix}.ledger"
    parameters:
      prefix: {default: alloc}
    messages:
      posting:
        payload:
          schemaFormat: application/schema+json;version=draft-07
          schema: {$ref: ./posting.schema.json}
        bindings:
          kafka:
            key: {type: string, description: "The budget"}
operations:
  read-events:
    action: receive
    channel: {$ref: "#/channels/events"}
  publish-decisions:
    action: send
    channel: {$ref: "#/channels/decisions"}
  publish-dead-letters:
    action: send
    channel: {$ref: "#/channels/dead-letters"}
  publish-notices:
    action: send
    channel: {$ref: "#/channels/notices"}
  publish-postings:
    action: send
    channel: {$ref: "#/channels/ledger"}
