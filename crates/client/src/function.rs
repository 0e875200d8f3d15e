//! A specialization that can be called, and that is made again if the daemon has lost it.

use crate::{Client, Error};
use residua_proto::{
    CallBatchParams, CallParams, ErrorKind, Method, RawValue, SpecializeParams, SpecializeResult,
};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::to_raw_value;
use std::sync::{Arc, PoisonError, RwLock};

/// Values are converted by `serde_json`, whose derived forms of structs and enums are the protocol's. It has
/// none for floats that are not finite: pass and expect the strings `"nan"`, `"inf"` and `"-inf"`.
pub struct Function {
    client: Client,
    request: Box<RawValue>,
    /// A daemon of another release may give the same request another handle.
    current: RwLock<Arc<SpecializeResult>>,
}

impl Client {
    /// Specializes the `main` of `source`. `statics` must serialize as an object.
    pub async fn specialize(&self, source: &str, statics: &impl Serialize) -> Result<Function, Error> {
        let statics = to_raw_value(statics)?;
        let (source, statics) = (Some(source.into()), Some(&*statics));
        self.specialize_with(&SpecializeParams { source, statics, ..SpecializeParams::default() }).await
    }

    /// Like [`Client::specialize`], for a term, a program id, another entry or other options.
    pub async fn specialize_with(&self, params: &SpecializeParams<'_>) -> Result<Function, Error> {
        let current = RwLock::new(Arc::new(self.request(params).await?));
        Ok(Function { client: self.clone(), request: to_raw_value(params)?, current })
    }
}

impl Function {
    /// The handle, the parameters and the figures.
    pub fn details(&self) -> Arc<SpecializeResult> {
        self.current.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// `args` is an array or tuple in parameter order, or a struct or map by name.
    pub async fn call<R: DeserializeOwned>(&self, args: &(impl Serialize + ?Sized)) -> Result<R, Error> {
        let args = to_raw_value(args)?;
        let params =
            |handle: String| CallParams { handle: handle.into(), args: Some(&args), ..Default::default() };
        Ok(serde_json::from_str(self.request(params).await?.value.get())?)
    }

    /// One round trip for all the rows. Each succeeds or fails by itself.
    pub async fn call_batch<R: DeserializeOwned>(
        &self,
        rows: &[impl Serialize],
    ) -> Result<Vec<Result<R, Error>>, Error> {
        let rows = to_raw_value(rows)?;
        let params = |handle: String| CallBatchParams {
            handle: handle.into(),
            rows: &rows,
            timeout_ms: None,
            big_ints: None,
        };
        let batch = self.request(params).await?;
        let mut errors = batch.errors.into_iter().peekable();
        let outcomes = (0..).zip(batch.values).map(|(row, value)| match errors.next_if(|it| it.row == row) {
            Some(error) => Err(Error::Daemon(error.into())),
            None => Ok(serde_json::from_str(value.get())?),
        });
        Ok(outcomes.collect())
    }

    async fn request<M: Method>(&self, params: impl Fn(String) -> M) -> Result<M::Result, Error> {
        match self.client.request(&params(self.details().handle.clone())).await {
            Err(error) if error.kind() == Some(ErrorKind::UnknownHandle) => {
                let again = self.client.request_raw(SpecializeParams::NAME, &self.request).await?;
                let again: Arc<SpecializeResult> = Arc::new(serde_json::from_str(again.get())?);
                *self.current.write().unwrap_or_else(PoisonError::into_inner) = again.clone();
                self.client.request(&params(again.handle.clone())).await
            }
            outcome => outcome,
        }
    }
}
