// An `import` of node:http reads its `WebSocket` export, which loads a whole HTTP client: 3 MiB and 60 ms on Node 26.
export const http = process.getBuiltinModule('node:http');
