apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-alloc-worker
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: stream-alloc-worker}
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-alloc-worker}
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      # A worker gives up on a clean stop after 25 s.
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: stream-alloc-worker}
      containers:
        - name: worker
          image: stream-alloc
          args: [run, --http, "0.0.0.0:9464"]
          envFrom:
            - configMapRef: {name: stream-alloc}
          env:
            - name: STREAM_ALLOC_SASL_USERNAME
              valueFrom:
                secretKeyRef: {name: stream-alloc-worker, key: username}
          ports:
            - {name: http, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 30
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: secrets, mountPath: /var/run/stream-alloc, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: stream-alloc-worker, defaultMode: 288}
---
apiVersion: v1
kind: Service
metadata:
  name: stream-alloc-worker
spec:
  clusterIP: None
  publishNotReadyAddresses: true # an unready worker's metrics matter most
  selector: {app.kubernetes.io/name: stream-alloc-worker}
  ports:
    - {name: http, port: 9464, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-alloc-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: stream-alloc-worker}
