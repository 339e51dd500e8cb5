import type { Metrics } from '../../common/metrics.js';
import { packageVersion } from '../../common/package-files.js';

export function declareProcessMetrics(metrics: Metrics): void {
  metrics
    .gauge('postern_build_info', 'Always 1.', ['version', 'node'])
    .with(packageVersion(), process.versions.node)
    .set(1);
  metrics
    .gauge('process_start_time_seconds', 'When the process started.')
    .with()
    .set(performance.timeOrigin / 1000);
  metrics.gauge('process_resident_memory_bytes', 'Resident memory.').with().set(process.memoryUsage.rss);
  metrics
    .gauge('nodejs_heap_size_used_bytes', 'JavaScript heap in use.')
    .with()
    .set(() => process.memoryUsage().heapUsed);
  metrics
    .counter('process_cpu_seconds_total', 'User and system CPU time.')
    .with()
    .follow(() => {
      const { user, system } = process.cpuUsage();
      return (user + system) / 1e6;
    });
}
