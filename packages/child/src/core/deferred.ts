/** A promise such as `opened`, which the app may ignore: its rejection never counts as unhandled. */
export class Deferred<Value> {
  resolve: (value: Value) => void = () => {};
  reject: (reason: unknown) => void = () => {};
  readonly promise = new Promise<Value>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  constructor() {
    this.promise.catch(() => {});
  }
}
