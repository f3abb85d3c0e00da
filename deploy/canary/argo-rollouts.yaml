# See docs/canaries.md. In the Rollout's analysis step, give the two hashes by
# `valueFrom: {podTemplateHashValue: Stable}` and `Latest`.
apiVersion: argoproj.io/v1alpha1
kind: AnalysisTemplate
metadata: {name: shiftwatch}
spec:
  args:
    - name: namespace
    - name: stable-hash
    - name: canary-hash
    - name: token
      valueFrom: {secretKeyRef: {name: shiftwatch, key: read-token}}
  metrics:
    - name: verdict
      initialDelay: 5m
      interval: 2m
      count: 3
      inconclusiveLimit: 2
      successCondition: result == "pass"
      failureCondition: result == "fail"
      provider:
        web:
          url: http://shiftwatch:8000/v1/compare?window=10m&baseline={namespace="{{args.namespace}}",pod_template_hash="{{args.stable-hash}}"}&canary={namespace="{{args.namespace}}",pod_template_hash="{{args.canary-hash}}"}
          headers: [{key: Authorization, value: "Bearer {{args.token}}"}]
          jsonPath: "{$.verdict}"
