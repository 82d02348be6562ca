import { type Invocation, UsageError } from '../arguments.js';

export default async function shell(_invocation: Invocation): Promise<number> {
  throw new UsageError('shell is not built yet');
}
