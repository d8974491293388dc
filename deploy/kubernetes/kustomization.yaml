apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [worker.yaml, apply.yaml] # add api.yaml for the HTTP API
images:
  - name: stream-alloc
    newTag: 0.4.0 # add newName: the registry that you pushed the image to
configMapGenerator:
  - name: stream-alloc
    literals:
      - STREAM_ALLOC_BOOTSTRAP=kafka:9093
      - STREAM_ALLOC_PREFIX=alloc
      - STREAM_ALLOC_TLS_CA=/var/run/stream-alloc/ca.pem
      - STREAM_ALLOC_SASL_MECHANISM=SCRAM-SHA-512
      - STREAM_ALLOC_SASL_PASSWORD_FILE=/var/run/stream-alloc/password
      - STREAM_ALLOC_COMMAND_KEY_FILE=/var/run/stream-alloc/command.key
  - name: stream-alloc-budgets
    files: [budgets.toml]
