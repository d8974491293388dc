apiVersion: batch/v1
kind: Job
metadata:
  name: stream-alloc-apply
spec:
  backoffLimit: 3
  # A Job can't be changed, so it makes way for the next one.
  ttlSecondsAfterFinished: 120
  template:
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: apply
          image: stream-alloc
          args: [apply, /etc/stream-alloc/budgets.toml]
          envFrom:
            - configMapRef: {name: stream-alloc}
          env:
            - name: STREAM_ALLOC_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: stream-alloc-apply, key: username}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /var/run/stream-alloc, readOnly: true}
            - {name: budgets, mountPath: /etc/stream-alloc, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: stream-alloc-apply, defaultMode: 288}
        - name: budgets
          configMap: {name: stream-alloc-budgets}
