<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <worldfip name="fip" rate="1Mb/s">
      <station name="s"><periodic period="10ms"/><urgent deadline="1s"/><normal deadline="1s"/></station>
    </worldfip>
  </links>
</plant>
