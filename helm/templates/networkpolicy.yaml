{{- if .Values.networkPolicy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "sluice.name" . }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "sluice.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "sluice.selector" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {{- include "sluice.selector" . | nindent 14 }}
      ports:
        - {port: 7700, protocol: TCP}
        - {port: 7750, protocol: TCP}
        - {port: 7750, protocol: UDP}
        - {port: 7775, protocol: TCP}
    - from:
        - podSelector:
            matchLabels: {{- include "sluice.testSelector" . | nindent 14 }}
        {{- with .Values.networkPolicy.clients }}{{ toYaml . | nindent 8 }}{{ end }}
      ports:
        - {port: 7700, protocol: TCP}
    {{- /* An empty list of peers would admit everyone. */}}
    {{- with .Values.networkPolicy.monitors }}
    - from: {{- toYaml . | nindent 8 }}
      ports:
        - {port: 7780, protocol: TCP}
    {{- end }}
{{- end }}
