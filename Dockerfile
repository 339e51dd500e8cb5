ARG NODE_MAJOR=26

FROM node:${NODE_MAJOR}-trixie-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
# No dependency needs an install script, and the project's own would run before its source is here.
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts/build.js scripts/
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts --no-audit --no-fund
# The last stage has no shell, so its two extras are made here: `postern` on PATH for `kubectl exec`,
# and a link through which a mounted plugin can import the package.
RUN mkdir -p extras/usr/local/bin extras/node_modules \
  && printf '#!/nodejs/bin/node\nimport("/app/dist/cli/main.js");\n' > extras/usr/local/bin/postern \
  && chmod 755 extras/usr/local/bin/postern \
  && ln -s ../app extras/node_modules/postern

FROM gcr.io/distroless/nodejs${NODE_MAJOR}-debian13:nonroot
COPY --from=build /build/extras /
COPY --from=build /build/node_modules /app/node_modules
COPY --from=build /build/dist /app/dist
COPY proto /app/proto
COPY package.json postern.schema.json LICENSE /app/
# A heap limit makes a runaway fail with a message. Raise it together with the container's memory limit.
ENV NODE_ENV=production NODE_OPTIONS="--max-semi-space-size=8 --max-old-space-size=128" MALLOC_ARENA_MAX=1
WORKDIR /etc/postern
# A number, because Kubernetes cannot check runAsNonRoot against a name.
USER 65532:65532
EXPOSE 9191 9192
# Node is process 1, so SIGTERM and SIGHUP reach postern itself. docs/performance.md explains the options.
ENTRYPOINT ["/nodejs/bin/node", "--no-memory-reducer", "--retain-maps-for-n-gc=1000", "--heap-growing-percent=20", "--no-maglev", "--no-sparkplug", "--v8-pool-size=1", "/app/dist/cli/main.js"]
CMD ["serve"]
