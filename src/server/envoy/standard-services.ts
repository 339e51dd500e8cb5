// gRPC's own health and reflection services.
import { createRequire } from 'node:module';
import type { Server } from '@grpc/grpc-js';
import type { HealthImplementation } from 'grpc-health-check';
import { addDeferred, type ServiceHost } from './deferred-service.js';
import { AUTHORIZATION, loadProtos } from './protos.js';

const load = createRequire(import.meta.url);

const HEALTH_METHODS = ['Check', 'List', 'Watch'].map((name) => ({
  path: `/grpc.health.v1.Health/${name}`,
  requestStream: false,
  responseStream: name === 'Watch',
}));

const REFLECTION_METHODS = ['v1', 'v1alpha'].map((version) => ({
  path: `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`,
  requestStream: true,
  responseStream: true,
}));

/** Gives a function that says whether the server is ready; at first it is not. */
export function addHealth(server: ServiceHost): (ready: boolean) => void {
  let health: HealthImplementation | undefined;
  let isReady = false;
  const setReady = (ready: boolean): void => {
    isReady = ready;
    for (const service of ['', AUTHORIZATION]) health?.setStatus(service, ready ? 'SERVING' : 'NOT_SERVING');
  };
  addDeferred(server, HEALTH_METHODS, (host) => {
    health = new (load('grpc-health-check') as typeof import('grpc-health-check')).HealthImplementation();
    health.addToServer(host as Server);
    setReady(isReady);
  });
  return setReady;
}

export function addReflection(server: ServiceHost): void {
  addDeferred(server, REFLECTION_METHODS, (host) => {
    const { ReflectionService } = load('@grpc/reflection') as typeof import('@grpc/reflection');
    new ReflectionService(loadProtos()).addToServer(host);
  });
}
