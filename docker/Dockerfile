# image.sh fills the context with static programs.
FROM scratch
COPY bin /bin
ENV PATH=/bin
CMD ["manetd", "--help"]
