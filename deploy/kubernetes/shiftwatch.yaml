apiVersion: apps/v1
kind: Deployment
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
spec:
  replicas: 1
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels: {app.kubernetes.io/name: shiftwatch}
  template:
    metadata:
      labels: {app.kubernetes.io/name: shiftwatch}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The preStop hook, then drain_timeout, and a margin.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: shiftwatch
          image: shiftwatch
          env:
            - {name: SHIFTWATCH_REDIS_URL, value: "redis://shiftwatch-redis:6379"}
            - {name: SHIFTWATCH_CONFIG, value: /etc/shiftwatch/shiftwatch.toml}
            - name: SHIFTWATCH_TOKEN
              valueFrom:
                secretKeyRef: {name: shiftwatch, key: token}
          ports:
            - {name: http, containerPort: 8000}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 120
          # This does not depend on Redis, whose outage a restart would not mend.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 8
          # Requests still come until every node and ingress has heard that the pod is ending.
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 5Gi}  # above the default cache_bytes of 4 GiB
          # The root file system stays writable, or numba would not read the image's cache.
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /etc/shiftwatch, readOnly: true}
      volumes:
        - name: config
          configMap: {name: shiftwatch}
---
apiVersion: v1
kind: Service
metadata:
  name: shiftwatch
  labels: {app.kubernetes.io/name: shiftwatch}
spec:
  selector: {app.kubernetes.io/name: shiftwatch}
  ports:
    - {name: http, port: 8000, targetPort: http}
