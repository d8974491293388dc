# For managing budgets. A win must reach the server that bid, so a bidder gets this container in its own pod instead.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-alloc-api
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: stream-alloc-api}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-alloc-api}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9480", prometheus.io/scheme: https}
    spec:
      # It gives up on a clean stop after 25 s.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: api
          image: stream-alloc
          args:
            - api
            - --http
            - 0.0.0.0:9480
            - --http-cert
            - /var/run/stream-alloc/api.pem
            - --api-token-file
            - /var/run/stream-alloc/api.token
          envFrom:
            - configMapRef: {name: stream-alloc}
          env:
            - name: STREAM_ALLOC_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: stream-alloc-api, key: username}
          ports:
            - {name: https, containerPort: 9480}
          startupProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: https, scheme: HTTPS}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: https, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /var/run/stream-alloc, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: stream-alloc-api, defaultMode: 288}
---
apiVersion: v1
kind: Service
metadata:
  name: stream-alloc-api
spec:
  selector: {app.kubernetes.io/name: stream-alloc-api}
  ports:
    - {name: https, port: 9480, targetPort: https}
