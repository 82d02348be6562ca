/** msgpackr ships no types for its build without `eval`. These are the parts that the codec uses. */
declare module 'msgpackr/index-no-eval' {
  interface Options {
    useRecords: boolean;
    variableMapSize: boolean;
    mapsAsObjects: boolean;
    int64AsType: 'number';
    skipValues: unknown[];
  }
  const msgpackr: {
    Packr: new (options: Options) => { pack(value: unknown): Uint8Array; unpack(bytes: Uint8Array): unknown };
  };
  export default msgpackr;
}
